"""One fit for each stratum, of any kind of model."""

"""A ``Forecast``, which presents the projections of its strata."""

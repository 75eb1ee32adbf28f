"""Populations that share a trend: a common hazard, and a shrunken deviation for each."""

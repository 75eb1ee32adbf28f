"""Deviations of many populations from a common log hazard, with their variances by REML."""

"""Gaussian components on an age by time lattice, with their variances by REML."""

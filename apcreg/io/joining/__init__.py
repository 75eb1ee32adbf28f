"""Joining events to their population, so that neither counts twice."""

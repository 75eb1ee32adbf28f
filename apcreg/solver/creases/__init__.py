"""Piecewise linear surfaces: the adaptive ridge on second differences, and a search for straight creases."""

"""Fits by regions: the adaptive ridge, its acceleration and the MDL search."""

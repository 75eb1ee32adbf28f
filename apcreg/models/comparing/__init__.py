"""Fits of the same data, side by side."""

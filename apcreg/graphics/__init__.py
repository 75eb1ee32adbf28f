"""Plots. Imported on first use, as matplotlib is slow to load."""

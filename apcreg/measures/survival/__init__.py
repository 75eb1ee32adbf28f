"""Survival curves as results, their age standards, and the curves that follow from a fit to episodes."""

"""Directly age-standardized rates."""

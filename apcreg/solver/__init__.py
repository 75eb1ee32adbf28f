"""Numerics on graphs. Arrays only: no pandas, no ages."""

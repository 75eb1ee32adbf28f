"""Embedded data and simulated follow-up."""

from apcreg.datasets._load import load
from apcreg.datasets._simulate import piecewise_hazard, simulate, smooth_hazard

__all__ = ["load", "piecewise_hazard", "simulate", "smooth_hazard"]

"""Penalized hazard surfaces on the Lexis diagram, beside the classical age-period-cohort models.

The public interface is what this module and ``apcreg.datasets`` export.
"""

from apcreg import datasets
from apcreg._errors import ConvergenceWarning, DataError, DataWarning, FitWarning
from apcreg._version import __version__
from apcreg.base._prediction import Prediction
from apcreg.lexis._table import LexisTable

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FitWarning",
    "LexisTable",
    "Prediction",
    "__version__",
    "datasets",
]

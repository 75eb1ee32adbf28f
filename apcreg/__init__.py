"""Trends, changes and forecasts of rates by age, period and cohort.

The public interface is what this module and ``apcreg.datasets`` export.
"""

from apcreg import datasets
from apcreg._errors import ConvergenceWarning, DataError, DataWarning, FitWarning
from apcreg._version import __version__
from apcreg.base._prediction import Prediction
from apcreg.classical._model import APCModel
from apcreg.classical._results import APCResults
from apcreg.classical._view import APCView
from apcreg.comparing._compare import compare
from apcreg.forecasting._forecast import Forecast
from apcreg.io._records import read_records
from apcreg.io._tables import read_table
from apcreg.lexis._table import LexisTable
from apcreg.models._bootstrap import Bootstrap
from apcreg.models._model import LexisModel
from apcreg.models._results import LexisResults
from apcreg.outlook._backtest import backtest
from apcreg.outlook._forecast import forecast
from apcreg.rates._standardize import StandardizedRates, standardize
from apcreg.rates.joinpoints._fit import joinpoint
from apcreg.rates.joinpoints._results import JoinpointResults
from apcreg.rates.joinpoints._strata import StratifiedJoinpoints
from apcreg.reporting._report import report
from apcreg.strata._ratios import RateRatio
from apcreg.strata._results import StratifiedResults
from apcreg.trend._model import TrendModel
from apcreg.trend._results import TrendResults

__all__ = [
    "APCModel",
    "APCResults",
    "APCView",
    "Bootstrap",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FitWarning",
    "Forecast",
    "JoinpointResults",
    "LexisModel",
    "LexisResults",
    "LexisTable",
    "Prediction",
    "RateRatio",
    "StandardizedRates",
    "StratifiedJoinpoints",
    "StratifiedResults",
    "TrendModel",
    "TrendResults",
    "__version__",
    "backtest",
    "compare",
    "datasets",
    "forecast",
    "joinpoint",
    "read_records",
    "read_table",
    "report",
    "standardize",
]

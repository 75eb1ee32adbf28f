"""Trends, changes and forecasts of rates by age, period and cohort.

The public interface is what this module and ``apcreg.datasets`` export.
"""

from apcreg import datasets
from apcreg._errors import ConvergenceWarning, DataError, DataWarning, FitWarning
from apcreg._version import __version__
from apcreg.forecasting._backtest import backtest
from apcreg.forecasting._forecast import forecast
from apcreg.forecasting.results._forecast import Forecast
from apcreg.inference._prediction import Prediction
from apcreg.io._rates import read_rates
from apcreg.io._records import read_records
from apcreg.io._tables import read_table
from apcreg.lexis._episodes import Episodes
from apcreg.lexis._known_rates import KnownRates
from apcreg.lexis._table import LexisTable
from apcreg.measures.joinpoints._fit import joinpoint
from apcreg.measures.joinpoints._results import JoinpointResults
from apcreg.measures.joinpoints._strata import StratifiedJoinpoints
from apcreg.measures.standardized._standardize import StandardizedRates, standardize
from apcreg.measures.survival._curves import SurvivalCurves
from apcreg.models.classical._model import APCModel
from apcreg.models.classical._results import APCResults
from apcreg.models.classical._strata import StratifiedAPCResults, StratifiedViews
from apcreg.models.classical._view import APCView
from apcreg.models.comparing._compare import compare
from apcreg.models.lexis._bootstrap import Bootstrap
from apcreg.models.lexis._model import LexisModel
from apcreg.models.lexis._results import LexisResults
from apcreg.models.strata._ratios import RateRatio
from apcreg.models.strata._results import StratifiedResults
from apcreg.models.trend._known import Shock, Step
from apcreg.models.trend._model import TrendModel
from apcreg.models.trend._results import TrendResults
from apcreg.models.trend.shared._population import PopulationResults
from apcreg.models.trend.shared._results import SharedResults
from apcreg.overviews._overview import overview
from apcreg.overviews._results import Overview
from apcreg.records._records import Records
from apcreg.records._registry import survival_table
from apcreg.reporting._report import report

__all__ = [
    "APCModel",
    "APCResults",
    "APCView",
    "Bootstrap",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Episodes",
    "FitWarning",
    "Forecast",
    "JoinpointResults",
    "KnownRates",
    "LexisModel",
    "LexisResults",
    "LexisTable",
    "Overview",
    "PopulationResults",
    "Prediction",
    "RateRatio",
    "Records",
    "SharedResults",
    "Shock",
    "StandardizedRates",
    "Step",
    "StratifiedAPCResults",
    "StratifiedJoinpoints",
    "StratifiedResults",
    "StratifiedViews",
    "SurvivalCurves",
    "TrendModel",
    "TrendResults",
    "__version__",
    "backtest",
    "compare",
    "datasets",
    "forecast",
    "joinpoint",
    "overview",
    "read_rates",
    "read_records",
    "read_table",
    "report",
    "standardize",
    "survival_table",
]

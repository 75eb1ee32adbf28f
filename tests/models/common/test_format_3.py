"""Files of format version 3 open whole. ``v3.npz`` holds what each gave before it was saved."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import apcreg

pytestmark = pytest.mark.filterwarnings("ignore:The rates of")


def forecast_of(fit):
    """A forecast estimates the variances again, and its limits rest on fresh draws."""
    return fit.forecast(2030).to_frame()[["hazard"]]


# The class that opens each file, and the frames that it must give.
CASES = {
    "known_events": (
        apcreg.TrendResults,
        lambda fit: [fit.to_frame(), fit.changes, fit.profile(), forecast_of(fit)],
    ),
    "reference": (apcreg.TrendResults, lambda fit: [fit.to_frame(), fit.actual_over_expected()]),
    "excess_hazard": (apcreg.TrendResults, lambda fit: [fit.to_frame(), fit.net_survival(at=5).to_frame()]),
    "shared": (apcreg.SharedResults, lambda fits: [fits.to_frame(), fits.standardized_ratios()]),
    "offset": (apcreg.LexisResults, lambda fit: [fit.to_frame()]),
    "classical_strata": (apcreg.StratifiedAPCResults, lambda fits: [fits.to_frame()]),
    "long_term": (
        apcreg.Forecast,
        lambda future: [future.to_frame(), future.annuity(65, period=2026, interest=0.03)],
    ),
    "lee_carter": (apcreg.Forecast, lambda future: [future.to_frame(), future.annual_change()]),
}


def numbers(name, result):
    frames = CASES[name][1](result)
    return np.concatenate([frame.select_dtypes("number").to_numpy(float).ravel() for frame in frames])


@pytest.mark.parametrize("name", CASES)
def test_a_file_of_format_version_3_gives_what_it_gave(name, data_dir):
    result = CASES[name][0].load(data_dir / "saved" / f"{name}_v3.apcreg")
    expected = np.load(data_dir / "saved" / "v3.npz")[name]
    assert_allclose(numbers(name, result), expected, rtol=1e-5, atol=1e-9)
    assert str(result.summary())


def test_a_saved_forecast_draws_fresh_paths_around_itself(data_dir):
    future = apcreg.Forecast.load(data_dir / "saved" / "long_term_v3.apcreg")
    assert_allclose(np.median(future.simulate(3000, rng=0), axis=0), future.to_frame()["hazard"], rtol=0.02)

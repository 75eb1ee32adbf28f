"""What must hold for any table."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import apcreg

FITS = {
    "mdl": {},
    "ebic": {"criterion": "ebic"},
    "l0 cv": {"criterion": "cv", "folds": 3},
    "reml": {"penalty": "l2"},
    "order 2": {"penalty": "l2", "order": 2},
    "l2 cv": {"penalty": "l2", "criterion": "cv", "folds": 3},
    "l1": {"penalty": "l1"},
    "q 0.5": {"penalty": 0.5},
    "q 1.5": {"penalty": 1.5, "kappa": 2},
    "reweighted l1": {"reweighting": "l1", "kappa": 1},
    "mle": {"penalty": None},
}
each_fit = pytest.mark.parametrize("options", FITS.values(), ids=FITS)
without_draws = pytest.mark.parametrize("options", [x for name, x in FITS.items() if "cv" not in name])
seeds = st.integers(0, 10_000)


def random_counts(seed, holes=0.0):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 8, 2)
    exposure = rng.uniform(0.2, 1, shape) * 10 ** rng.uniform(0, 3) * (rng.random(shape) >= holes)
    exposure[0, 0] += 1
    events = rng.poisson(exposure * np.where(np.arange(shape[1]) > 2, 1, 0.3))
    events[0, 0] += 1
    return events, exposure


def hazard(fit):
    return fit.to_frame()["hazard"].to_numpy()


@each_fit
@settings(max_examples=8)
@given(seed=seeds)
def test_fitted_events_sum_to_observed(model_of, options, seed):
    events, exposure = random_counts(seed, holes=0.2)
    fit = model_of(events, exposure).fit(**options)
    assert fit.converged
    assert fit.fittedvalues.sum() == pytest.approx(events.sum(), rel=1e-7)


@pytest.mark.parametrize("penalty", ["l0", "l1", 1.5, "l2"])
@settings(max_examples=8)
@given(seed=seeds)
def test_kappa_runs_from_the_mle_to_a_constant(model_of, penalty, seed):
    events, exposure = random_counts(seed)
    model = model_of(events, exposure)
    assert_allclose(hazard(model.fit(penalty, kappa=0)), (events / exposure).ravel(), rtol=1e-12)
    for huge in (1e12, 1e30):
        flat = model.fit(penalty, kappa=huge)
        assert_allclose(hazard(flat), events.sum() / exposure.sum(), rtol=1e-6)
        assert flat.converged
        assert flat.edf == pytest.approx(1, abs=1e-3)


@without_draws
@settings(max_examples=5)
@given(seed=seeds)
def test_transposing_transposes(model_of, options, seed):
    events, exposure = random_counts(seed)
    turned = hazard(model_of(events.T, exposure.T).fit(**options)).reshape(events.T.shape)
    # REML's search stops at a gain of 2e-4 in its score, so rounding can end it a step apart.
    tolerance = 1e-4 if options.get("penalty") == "l2" else 1e-5
    assert_allclose(turned.T.ravel(), hazard(model_of(events, exposure).fit(**options)), rtol=tolerance)


@each_fit
@settings(max_examples=4)
@given(seed=seeds, unit=st.sampled_from([1e-9, 1e9]))
def test_the_unit_of_exposure_does_not_matter(model_of, options, seed, unit):
    events, exposure = random_counts(seed)
    first, second = (model_of(events, exposure * factor).fit(**options) for factor in (1, unit))
    assert_allclose(hazard(second) * unit, hazard(first), rtol=1e-5)
    assert second.llf == pytest.approx(first.llf, abs=1e-4)


@pytest.mark.parametrize("options", [*FITS.values(), {"holdout": 0.5}])
def test_the_order_of_rows_does_not_matter(formula_model, two_sexes, options):
    first = formula_model("deaths ~ C(sex)").fit(**options)
    second = formula_model("deaths ~ C(sex)", two_sexes.sample(frac=1, random_state=0)).fit(**options)
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), rtol=1e-6)
    pd.testing.assert_series_equal(first.fittedvalues, second.fittedvalues.sort_index(), rtol=1e-6)


HALF = np.indices((6, 6)).sum(axis=0) % 2
EXTREMES = {
    "one cell": ([[3]], 10.0),
    "one row": ([[3, 5, 4, 30, 28, 33]], 10.0),
    "one column": ([[3], [5], [40], [38]], 10.0),
    "one event": (np.eye(1, 30, 14).reshape(5, 6), 10.0),
    "one event in a corner": (np.eye(1, 30).reshape(5, 6), 10.0),
    "half the cells empty": (HALF * np.arange(1, 7) * 5, HALF * 10.0),
    "counts of 1e8": (np.random.default_rng(0).poisson(np.where(np.arange(6) > 2, 2e8, 1e8), (5, 6)), 1e10),
    "fractional counts": (np.random.default_rng(0).uniform(0, 0.4, (4, 5)), 10.0),
}


@each_fit
@pytest.mark.parametrize(("events", "exposure"), EXTREMES.values(), ids=EXTREMES)
def test_extreme_tables_fit(model_of, options, events, exposure, backend):
    fit = model_of(events, exposure).fit(**options, backend=backend)
    assert fit.converged
    assert fit.fittedvalues.sum() == pytest.approx(np.sum(events), rel=1e-7)
    assert np.isfinite([fit.llf, fit.aic, fit.bic, fit.ebic]).all()
    assert "nan" not in str(fit.summary())


@each_fit
def test_a_fit_repeats_and_leaves_the_model_alone(model_of, step, options):
    model = model_of(step)
    before = dict(vars(model))
    first = model.fit(**options)
    model.fit("l2", kappa=3)
    assert first.params.equals(model.fit(**options).params)
    assert vars(model) == before


@pytest.mark.parametrize("plane", ["age-period", "age-cohort", "period-cohort"])
def test_difference_operators_run_along_their_axes(plane):
    first, second = plane.split("-")
    breaks = {first: [2000, 2001, 2002, 2003], second: [1950, 1951, 1952, 1953, 1954]}
    model = apcreg.LexisModel(apcreg.LexisTable.from_arrays(np.ones((3, 4)), np.ones((3, 4)), **breaks))
    surface = np.random.default_rng(0).normal(size=(3, 4))
    assert_allclose(model.D_w @ surface.ravel(), np.diff(surface, axis=0).ravel())
    assert_allclose(model.D_v @ surface.ravel(), np.diff(surface, axis=1).ravel())

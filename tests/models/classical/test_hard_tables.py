"""Empty groups, unequal widths, and tables too small for some designs."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from apcreg import APCModel, ConvergenceWarning, DataError, FitWarning, LexisTable
from apcreg.models.classical import _regression

RISING = np.outer([100, 200], 1.02 ** np.arange(10))


@pytest.mark.parametrize("design", ["Ad", "AP", "AC", "t", "ACP", "AC-P"])
def test_drift_is_per_year_on_unequal_widths(model_of, design):
    assert model_of(RISING, widths=(5, 1)).fit(design).net_drift()["estimate"] == pytest.approx(2)


def test_factors_on_unequal_widths_report_further_patterns(model_of):
    model = model_of(RISING, widths=(5, 1))
    by_formula = APCModel.from_formula("events ~ C(age) + C(period) + C(cohort)", model.table)
    for candidate in (model, by_formula):
        with pytest.warns(FitWarning, match="4 further unidentified patterns"):
            fit = candidate.fit()
        assert "4 further unidentified" in str(fit.summary())
        assert fit.params.isna().sum() == 5
        assert fit.net_drift()["estimate"] == pytest.approx(2)
        for view in (fit.effects, fit.estimable_functions):
            with pytest.raises(DataError, match="Fit splines"):
                view()
        with pytest.raises(DataError, match="squares of one width"):
            fit.canonical()


def test_factors_on_triangles_report_further_patterns(lung):
    # Upper and lower triangles share no centroid, so this is two models of three constraints each.
    with pytest.warns(FitWarning, match="3 further unidentified patterns"):
        fit = APCModel(lung).fit("APC")
    assert fit.edf == 20 + 22 + 40 - 2 * 3


def test_empty_corner_cohort(model_of):
    fit = model_of([[4, 6, 0], [9, 14, 8], [15, 10, 30]]).fit("APC")
    assert fit.converged
    assert fit.deviance == pytest.approx(3.4183, abs=5e-5)
    assert fit.fittedvalues[2] == 0
    assert list(fit.params.index[np.isinf(fit.params)]) == ["C(cohort)[T.1960]"]
    assert fit.params["C(cohort)[T.1960]"] < 0
    assert "No finite estimate, for want of events: C(cohort)[T.1960]" in str(fit.summary())
    assert "1 row fitted at 0" in repr(fit)
    assert fit.canonical()["dd_cohort"]["estimate"][1960] == -np.inf
    ratios = fit.estimable_functions()["cohort_ratio"]
    assert ratios["estimate"][1960] == 0
    assert np.isfinite(ratios.drop(1960)).all(axis=None)


def test_filled_corner_cohort(model_of):
    fit = model_of([[4, 6, 5], [9, 14, 8], [15, 10, 30]]).fit("APC")
    assert (fit.edf, fit.df_resid) == (8, 1)
    assert fit.deviance == pytest.approx(3.4183, abs=5e-5)
    assert fit.fittedvalues[0] == pytest.approx(6.1091, abs=5e-5)


def test_an_empty_first_group_is_not_the_reference(model_of):
    fit = model_of([[0, 0], [9, 14], [15, 10]]).fit("A")
    assert_allclose(fit.params, [np.log(23 / 2000), -np.inf, np.log(25 / 23)])


def test_an_empty_reference_in_a_formula_is_infinite_not_large(model_of):
    fit = APCModel.from_formula("events ~ C(age)", model_of([[0, 0], [9, 14]]).table).fit()
    assert list(fit.params) == [-np.inf, np.inf]
    assert_allclose(fit.fittedvalues, [0, 0, 11.5, 11.5])


def test_the_null_model_keeps_the_exposure(model_of):
    model = model_of([[10], [40]], [[1000], [2000]])
    assert model.fit("A").null_deviance == pytest.approx(4.3692, abs=5e-5)
    assert model.fit("1").deviance == pytest.approx(4.3692, abs=5e-5)


def test_one_period(model_of):
    model = model_of([[4], [9], [15]])
    table = model.deviance_table()
    assert list(table.dropna(subset="deviance").index) == ["A", "C", "tA", "tC", "1"]
    assert table.loc["1", "lr"] == pytest.approx(model.fit("1").deviance)
    for design in table.index[table["deviance"].isna()]:
        assert "period" in table.loc[design, "note"]
        with pytest.raises(DataError, match=r"does not exist here: .*period.* Fit one of 'A', 'C'"):
            model.fit(design)
    fit = model.fit("A")
    assert_allclose(fit.fittedvalues, [4, 9, 15])
    assert "Net drift" not in str(fit.summary())
    with pytest.raises(DataError, match="two periods"):
        fit.net_drift()
    with pytest.raises(DataError, match="two periods"):
        fit.canonical()


@pytest.mark.parametrize("n_ages", [3, 4])
def test_two_periods(model_of, n_ages):
    model = model_of([[4, 6], [9, 14], [15, 10], [20, 31]][:n_ages])
    table = model.deviance_table()
    assert table["deviance"].notna().all()
    assert table.loc["AC", "note"] == "the same fit as APC on this table"
    assert table.loc["AP", "deviance"] == pytest.approx(table.loc["Ad", "deviance"])
    fit = model.fit("APC")
    assert "dd_period" not in fit.canonical().functions
    assert len(fit.canonical().to_frame()) == fit.edf
    assert fit.estimable_functions().tests.loc["all period deviations = 0", "df"] == 0


def test_cells_without_exposure(model_of):
    exposure = np.array([[1000.0, 1000, 0], [1000, 0, 1000], [1000, 1000, 1000]])
    fit = model_of([[4, 6, 0], [9, 0, 8], [15, 10, 30]], exposure).fit("AC")
    assert fit.nobs == 7
    assert np.isnan(fit.predict()[2])  # its cohort was never seen
    assert fit.predict()[4] > 0
    assert "No exposure, so no estimate: C(cohort)[T.1960]" in str(fit.summary())


def test_an_open_age_group_and_unequal_ages():
    edges, years = np.array([0, 1, 5, 10, 20, np.inf]), np.arange(2000, 2012)
    events = np.outer([50, 10, 5, 20, 200], 0.97 ** (years[:-1] - 2000))
    model = APCModel(LexisTable.from_arrays(events, np.full(events.shape, 1e4), age=edges, period=years))
    for design in ("Ad", "AP"):
        assert model.fit(design).net_drift()["estimate"] == pytest.approx(-3)


def test_an_open_age_group_counts_as_one_more_square(model_of):
    events, ages = [[4, 6, 5], [9, 14, 8], [15, 10, 30]], [50, 55, 60, np.inf]
    table = LexisTable.from_arrays(events, np.full((3, 3), 1e3), age=ages, period=[2000, 2005, 2010, 2015])
    opened, closed = (model.fit().canonical().to_frame() for model in (APCModel(table), model_of(events)))
    assert_allclose(opened["estimate"], closed["estimate"])


def test_single_years_with_many_empty_groups(testis):
    fit = APCModel(testis).fit("AC")
    frame = testis.to_frame().assign(fitted=fit.fittedvalues, cohort=lambda x: x["period"] - x["age"])
    for axis in ("age", "cohort"):
        margins = frame.groupby(axis)[["events", "fitted"]].sum()
        assert_allclose(margins["fitted"], margins["events"], rtol=1e-8)
    with pytest.warns(FitWarning, match="Near-empty cells drive"):
        assert np.isfinite(fit.net_drift()).all()


@given(
    st.integers(0, 10_000), st.sampled_from(["APC", "AC", "AP", "Ad", "t"]), st.sampled_from([0.3, 2, 500])
)
def test_sparse_tables_reach_the_maximum(model_of, seed, design, mean):
    rng = np.random.default_rng(seed)
    exposure = rng.lognormal(0, 2, rng.integers(2, 7, 2))
    events = rng.poisson(mean * exposure * rng.lognormal(0, 1, exposure.shape))
    events[0, 0] += 1
    fit = model_of(events, exposure).fit(design)
    assert fit.converged
    residual = events - fit.fittedvalues.to_numpy().reshape(events.shape)
    i, j = np.indices(events.shape)
    # The score equations, which identify the maximum of a concave likelihood.
    groups = [index for letter, index in zip("APC", (i, j, j - i), strict=True) if letter in design]
    scores = [residual[index == k].sum() for index in groups for k in np.unique(index)]
    assert_allclose([*scores, *((residual * x).sum() for x in (1, i, j))], 0, atol=1e-7 * events.sum())
    assert_allclose(model_of(events, exposure * 365.25).fit(design).fittedvalues, fit.fittedvalues, rtol=1e-6)
    assert "Deviance" in str(fit.summary())


def test_a_fit_that_stops_early_says_so(bladder, monkeypatch):
    monkeypatch.setattr(_regression, "_MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        fit = APCModel(bladder).fit("P")
    assert "NOT CONVERGED" in repr(fit)
    assert "did NOT converge" in str(fit.summary())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        assert APCModel(bladder).deviance_table().loc["P", "note"] == "did not converge"

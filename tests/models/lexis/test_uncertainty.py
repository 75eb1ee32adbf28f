"""Overdispersion, the holdout and the bootstrap."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import apcreg

STRUCTURED = 60 * np.exp(np.linspace(0, 2, 24)[:, None] + 0.7 * (np.indices((24, 24)).sum(axis=0) > 24))


def overdispersed(mean, scale, seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(mean if scale == 1 else rng.gamma(mean / (scale - 1), scale - 1))


@pytest.mark.parametrize("scale", [1, 3, 10])
def test_the_scale_is_estimated_through_real_structure(model_of, scale):
    found = [
        model_of(overdispersed(STRUCTURED, scale, seed)).fit("l2", kappa=1, scale="X2").scale
        for seed in range(5)
    ]
    assert np.mean(found) == pytest.approx(scale, rel=0.2)


def test_the_scale_keeps_noise_from_becoming_regions(model_of):
    model = model_of(overdispersed(np.full((16, 16), 100.0), 6))
    plain, scaled = model.fit(), model.fit(scale="X2")
    assert plain.n_regions > scaled.n_regions == 1
    assert "overdispersed" in str(plain.summary())
    assert "overdispersed" not in str(scaled.summary())
    assert "overdispersed" not in str(model_of(overdispersed(STRUCTURED, 1)).fit("l2", kappa=1).summary())


@pytest.mark.parametrize("penalty", ["l0", "l2"])
def test_at_one_kappa_the_scale_widens_intervals_only(model_of, step, penalty):
    plain, scaled = (model_of(step).fit(penalty, kappa=5, scale=scale) for scale in (None, 4))
    assert_allclose(scaled.params, plain.params)
    assert_allclose(scaled.bse, 2 * plain.bse)


def test_a_table_too_small_for_the_scale_warns(model_of):
    with pytest.warns(apcreg.FitWarning, match="too small"):
        assert model_of([[3, 9]]).fit(scale="X2").scale == 1


def test_holdout_intervals_cover_where_plain_ones_do_not(model_of):
    covered = {None: [], 0.5: []}
    for seed in range(12):
        model = model_of(np.random.default_rng(seed).poisson(20, (8, 8)))
        for holdout, hits in covered.items():
            regions = model.fit(kappa=0.25, holdout=holdout, rng=seed).regions
            hits += list((regions["hazard_ci_lower"] < 0.2) & (regions["hazard_ci_upper"] > 0.2))
    assert np.mean(covered[0.5]) > 0.88 > np.mean(covered[None])


def test_a_holdout_describes_its_own_part(people, testis):
    fit = testis.fit(holdout=0.3)
    assert fit.regions["exposure"].sum() == pytest.approx(0.3 * testis.table.exposure.sum())
    assert_allclose(fit.regions["hazard"], fit.regions["events"] / fit.regions["exposure"])
    assert fit.at(fit.path["kappa"].iloc[-1]).fittedvalues.sum() == pytest.approx(fit.regions["events"].sum())
    assert fit.model.table.events.sum() == 8806
    assert apcreg.LexisModel(people).fit(holdout=0.5).sample_size == pytest.approx(1500, rel=0.05)


def test_the_bootstrap_maps_the_true_border(model_of, step):
    boot = model_of(step).fit().bootstrap(20)
    borders = boot.borders()
    is_true = (borders["axis"] == "period") & (borders["period"] == 2005)
    assert len(borders) == 7 * 10 + 8 * 9
    assert borders["share"][is_true].min() > 0.8
    assert borders["share"][~is_true].mean() < 0.15
    frame = boot.to_frame()
    assert frame["hazard"].between(frame["hazard_ci_lower"], frame["hazard_ci_upper"]).mean() > 0.9
    assert "20 resamples" in repr(boot)


@pytest.mark.parametrize("scale", [1, 4])
def test_bootstrap_spread_equals_the_standard_error_of_a_constant(model_of, step, scale):
    fit = model_of(step).fit("l2", kappa=1e9, scale=scale)
    assert np.log(fit.bootstrap(150).hazards[:, 0]).std() == pytest.approx(fit.bse.iloc[0], rel=0.2)
    with pytest.raises(apcreg.DataError, match="no borders"):
        fit.bootstrap(2).borders()


def test_cohort_effects_are_not_taken_for_overdispersion(model_of):
    age, period = np.indices((20, 20))
    events = overdispersed(1e4 * np.exp(0.2 * np.sin((period - age) / 2)), 1)
    assert model_of(events).fit("l2", kappa=1, scale="X2").scale < 1.3


def test_misfit_between_the_rows_of_a_cell_is_noted(formula_model, two_sexes):
    crossing = two_sexes["deaths"] * np.where((two_sexes["sex"] == "M") == (two_sexes["age"] < 60), 3, 1)
    for data, is_noted in ((two_sexes, False), (two_sexes.assign(deaths=crossing), True)):
        fit = formula_model("deaths ~ C(sex) + dose", data).fit("l2", scale="X2")
        assert ("fits poorly" in str(fit.summary())) == is_noted

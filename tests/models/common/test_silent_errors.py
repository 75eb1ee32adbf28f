"""Calls that must give the right number, or say why not."""

import io
import os
import stat
import zipfile

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from patsy import bs

import apcreg
from apcreg import APCModel, DataError, DataWarning, FitWarning, LexisModel, LexisResults, LexisTable

NAMES = {"exposure": "person_years", "age": "age", "period": "period"}


@pytest.fixture
def rows():
    return apcreg.datasets.load("bladder_it")


def glm(formula, rows):
    family = sm.families.Poisson()
    return sm.GLM.from_formula(formula, rows, family=family, exposure=rows["person_years"]).fit()


def test_a_variable_from_outside_the_frame_stays_with_its_rows(rows):
    z = rows["period"] - 1965
    shuffled = rows.sort_values("cases")
    assert APCModel.from_formula("cases ~ C(age) + z", shuffled, **NAMES).fit().params["z"] == pytest.approx(
        0.0289, abs=5e-5
    )
    z = z[shuffled.index].to_numpy()
    fit = APCModel.from_formula("cases ~ C(age) + z", shuffled, subset=shuffled["age"] > 40, **NAMES).fit()
    assert fit.params["z"] == pytest.approx(
        glm("cases ~ C(age) + period", rows[rows["age"] > 40]).params["period"]
    )
    z = pd.Series(z, index=rows.index + 1000)
    with pytest.raises(DataError, match="another index"):
        APCModel.from_formula("cases ~ z", shuffled, **NAMES)


def test_missingness_is_that_of_the_evaluated_terms(rows):
    rows["x"] = np.where(rows.index % 4, np.sin(rows.index), np.nan)
    fit = APCModel.from_formula("cases ~ C(age) + x.fillna(0)", rows, **NAMES).fit()
    assert fit.nobs == len(rows)
    assert fit.deviance == pytest.approx(glm("cases ~ C(age) + x.fillna(0)", rows).deviance)
    assert fit.predict(age=50, period=1960, x=[np.nan, 0]).nunique(dropna=False) == 1
    with pytest.warns(DataWarning, match="missing"):
        fit = APCModel.from_formula("cases ~ C(age) + center(x)", rows, **NAMES).fit()
    assert fit.deviance == pytest.approx(glm("cases ~ C(age) + x", rows.dropna()).deviance)


def test_rows_outside_the_bins_of_a_cut_are_left_out_with_a_word(rows):
    formula = "cases ~ pd.cut(age, [25, 50, 80])"
    with pytest.warns(DataWarning, match="pd.cut"):
        fit = APCModel.from_formula(formula, rows, **NAMES).fit()
    assert fit.deviance == pytest.approx(glm("cases ~ I(age > 50)", rows[rows["age"] > 25]).deviance)
    with pytest.raises(DataError, match="missing in 5 rows"):
        APCModel.from_formula(formula, rows, missing="raise", **NAMES)
    with pytest.raises(DataError, match="bins"):
        fit.predict(age=25, period=1960)


def test_a_saved_formula_keeps_a_library_function_imported_by_name(rows, tmp_path):
    fit = LexisModel.from_formula("cases ~ bs(age, df=4)", rows, eval_env={"bs": bs}, **NAMES).fit(
        "l2", kappa=10
    )
    fit.save(tmp_path / "fit.zip")
    assert (
        LexisResults.load(tmp_path / "fit.zip")
        .predict(age=50, period=1960)
        .equals(fit.predict(age=50, period=1960))
    )


@pytest.mark.parametrize("model", [APCModel, LexisModel])
def test_a_design_with_a_column_for_every_cell_is_refused(model):
    table = LexisTable.from_arrays(
        np.ones((111, 270)), np.ones((111, 270)), age=range(112), period=range(1750, 2021)
    )
    with pytest.raises(DataError, match="29,970 columns.*splines"):
        model.from_formula("events ~ C(age):C(period)", table)


def test_folds_allow_for_overdispersion_whatever_the_fits_scale():
    age, year = np.mgrid[:25, :25]
    rng = np.random.default_rng(0)
    events = rng.poisson(3000 * np.exp(0.03 * age - 0.02 * year + rng.normal(0, 0.03, age.shape)))
    table = LexisTable.from_arrays(events, np.full(age.shape, 1e5), age=range(26), period=range(1990, 2016))
    scores = apcreg.compare({"raw": LexisModel(table).fit(None), "true": APCModel(table).fit("Ad")}, cv=True)
    assert scores["cv_deviance"].idxmin() == "true"
    assert "allow for overdispersion" in " ".join(scores.attrs["notes"])


@pytest.mark.parametrize("seed", [0, 1])
def test_a_holdout_takes_about_half_of_every_cohort(seed):
    people = apcreg.datasets.simulate("piecewise", 4000, rng=seed)
    table = LexisTable.from_records(people, origin="birth", exit="exit", event="event", age=5, cohort=5)
    held_out = LexisModel(table).fit(holdout=0.5).to_frame().groupby("cohort")["exposure"].sum()
    assert (held_out / table.to_frame().groupby("cohort")["exposure"].sum()).between(0.35, 0.65).all()


def test_near_empty_ages_that_drive_the_drift_are_named():
    age, year = np.mgrid[:12, :20]
    mean = np.where(age < 5, 0.6 * np.exp(0.06 * (year - 10)), 300 * np.exp(-0.02 * year))
    events = np.random.default_rng(0).poisson(mean)
    table = LexisTable.from_arrays(events, np.full(age.shape, 1e5), age=range(13), period=range(1990, 2011))
    fit = APCModel(table).fit("AC")
    with pytest.warns(FitWarning, match=r"Near-empty cells drive.*weights='events'.*from 5 to 11"):
        fit.net_drift()
    assert "Near-empty" in str(fit.summary())
    assert fit.net_drift(weights="events")["estimate"] == pytest.approx(-2, abs=0.3)
    assert APCModel(table.restrict(age=(5, 12))).fit("AC").net_drift()["estimate"] == pytest.approx(
        -2, abs=0.3
    )


@pytest.mark.filterwarnings("ignore:.*unidentified pattern")
def test_two_stages_on_an_empty_period_have_a_finite_deviance():
    table = LexisTable.from_arrays(
        [[4, 0], [9, 0]], np.full((2, 2), 100.0), age=[50, 55, 60], period=[2000, 2005, 2010]
    )
    with pytest.warns(UserWarning, match="no events at all"):
        fit = APCModel(table).fit("AC-P")
    assert fit.deviance == pytest.approx(0, abs=1e-8)
    assert fit.fittedvalues.to_numpy() == pytest.approx([4, 0, 9, 0])


def test_cells_far_beyond_the_data_are_called_extrapolated():
    exposure = np.zeros((10, 6))
    exposure[:2] = 1000
    events = np.zeros((10, 6))
    events[:2] = [[2], [80]]
    table = LexisTable.from_arrays(events, exposure, age=range(11), period=range(2000, 2007))
    with pytest.warns(FitWarning, match="without exposure .age 3 to 10.*extrapolated"):
        LexisModel(table).fit("l2", order=2)


def test_a_criterion_beside_a_fixed_kappa_is_not_passed_over(rows):
    with pytest.warns(FitWarning, match="criterion"):
        LexisModel.from_formula("cases ~ 1", rows, **NAMES).fit(kappa=1, criterion="cv")


def test_an_age_without_exposure_is_not_called_aliased(rows):
    rows.loc[rows["age"] == 50, ["cases", "person_years"]] = 0
    with pytest.warns(FitWarning, match=r"No estimate for C\(age\)\[T.50\]: a level has no exposure"):
        LexisModel.from_formula("cases ~ C(age)", rows, **NAMES).fit("l2", kappa=10)


def test_none_is_a_missing_value_in_predict(rows):
    fit = APCModel.from_formula("cases ~ 1", rows, **NAMES).fit("AC")
    assert fit.predict(age=[50, None], period=1960).isna().tolist() == [False, True]


@pytest.fixture
def fit(rows):
    return LexisModel.from_formula("cases ~ 1", rows, **NAMES).fit(None)


@pytest.mark.skipif(os.name != "posix", reason="modes and links")
def test_saving_keeps_a_files_mode_and_follows_a_link(fit, tmp_path):
    target, link = tmp_path / "private.zip", tmp_path / "link.zip"
    target.touch(0o600)
    link.symlink_to(target)
    fit.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == 0o600
    assert LexisResults.load(target).deviance == fit.deviance


def test_an_array_that_claims_more_than_it_holds_is_refused(fit, tmp_path):
    fit.save(tmp_path / "good.zip")
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**9,)})
    with zipfile.ZipFile(tmp_path / "good.zip") as good, zipfile.ZipFile(tmp_path / "bad.zip", "w") as bad:
        for name in good.namelist():
            bad.writestr(name, header.getvalue() if name == "0.npy" else good.read(name))
    with pytest.raises(DataError, match="claims 8,000,000,000 bytes"):
        LexisResults.load(tmp_path / "bad.zip")

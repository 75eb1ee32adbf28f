import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import apcreg
from apcreg import APCModel, DataError, LexisTable, compare
from apcreg.solver._folds import Sample, held_out_deviance, split_sample

AXES = {"exposure": "person_years", "age": "age", "period": "period"}


@pytest.fixture(scope="module")
def data():
    return apcreg.datasets.load("bladder_it")


@pytest.fixture(scope="module")
def model(data):
    return APCModel(LexisTable.from_frame(data, events="cases", **AXES))


def split_in_two(data, seed):
    """Each cell in two rows, the second group at about twice the rate of the first."""
    first = np.random.default_rng(seed).binomial(data["cases"], 1 / 3)
    parts = [
        data.assign(cases=first, person_years=0.49 * data["person_years"], group="a"),
        data.assign(cases=data["cases"] - first, person_years=0.51 * data["person_years"], group="b"),
    ]
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=seed)


def test_the_columns_are_those_of_the_results(model):
    fits = {"AC": model.fit("AC"), "splines": model.fit("ACP")}
    table = compare(fits)
    assert isinstance(table, pd.DataFrame)
    assert list(table.columns) == ["llf", "df", "deviance", "aic", "bic"]
    for name, fit in fits.items():
        assert_allclose(table.loc[name], [fit.llf, fit.edf, fit.deviance, fit.aic, fit.bic])
    assert str(table).splitlines()[1].split() == ["AC", "-218.9", "25.0", "39.4", "487.8", "704.3"]


def test_the_plane_and_the_order_of_rows_do_not_matter(data, model):
    fits = {
        "table": model.fit("AC"),
        "shuffled": APCModel.from_formula("cases ~ C(age) + C(cohort)", data[::-1], **AXES).fit(),
        "sheared": APCModel(model.table.reparametrize("period-cohort")).fit("AC"),
    }
    table = compare(fits, cv=3)
    assert_allclose(table, table.iloc[[0, 0, 0]])
    assert_allclose(compare({"sheared": fits["sheared"]}, cv=3), table.iloc[[0]])


def test_finer_rows_without_covariates_are_scored_on_the_cells(data, model):
    finer = APCModel.from_formula("cases ~ 1", split_in_two(data, 0), **AXES).fit("AC")
    table = compare({"finer": finer, "cells": model.fit("AC")}, cv=3)
    assert_allclose(table, compare({"cells": model.fit("AC")}, cv=3).iloc[[0, 0]])
    assert "totals of the 55 cells" in str(table)


def test_covariates_are_scored_on_their_rows(data, model):
    rows = split_in_two(data, 0)
    adjusted, plain = (APCModel.from_formula(f"cases ~ {x}", rows, **AXES).fit("AC") for x in ("group", "1"))
    table = compare({"cells": model.fit("AC"), "adjusted": adjusted}, cv=3)
    assert_allclose(table, compare({"plain": plain, "adjusted": adjusted}, cv=3))
    assert_allclose(table["llf"], [plain.llf, adjusted.llf])
    assert table["cv_deviance"].idxmin() == "adjusted"
    other = APCModel.from_formula("cases ~ group", split_in_two(data, 1), **AXES).fit("AC")
    with pytest.raises(DataError, match="covariates on different rows"):
        compare({"adjusted": adjusted, "other": other})


def test_cross_validation_by_hand(model):
    table = model.table
    sample = Sample(table.events[None], table.exposure[None])
    expected = 0
    for train, test in split_sample(sample, np.full(5, 0.2), np.random.default_rng(0), np.arange(55)):
        rates = train.events.reshape(11, 5).sum(axis=1) / train.exposure.reshape(11, 5).sum(axis=1)
        counts, mean = test.events[0], np.repeat(rates, 5) * test.exposure[0]
        expected += 2 * np.sum(stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, mean))
    assert compare({"A": model.fit("A")}, cv=5).loc["A", "cv_deviance"] == pytest.approx(expected)


def test_cross_validation_follows_the_seed_and_not_the_workers(model):
    fits = {"AC": model.fit("AC"), "splines": model.fit("AC-P")}
    scores = compare(fits, cv=2)["cv_deviance"]
    assert_allclose(compare(fits, cv=2, rng=0, n_jobs=2)["cv_deviance"], scores, rtol=1e-12)
    assert (compare(fits, cv=2, rng=1)["cv_deviance"] != scores).all()


def test_records_are_held_out_by_person():
    people = apcreg.datasets.load("diabetes_dk").query("exit > diagnosis")
    table = LexisTable.from_records(
        people, origin="birth", entry="diagnosis", exit="exit", event="dead", age=10, period=5
    )
    result = compare({design: APCModel(table).fit(design) for design in ("1", "Ad")}, cv=True)
    assert result["cv_deviance"].idxmin() == "Ad"
    assert "folds of people" in str(result)


def test_one_scale_serves_all(model):
    plain, scaled = model.fit("AC"), model.fit("APC", scale=3)
    assert compare({"plain": plain, "scaled": scaled}).loc["scaled", "aic"] == pytest.approx(model.fit().aic)
    table = compare({"small": model.fit("A", scale="X2"), "scaled": scaled})
    assert table.loc["scaled", "aic"] == pytest.approx(scaled.aic)
    assert "use 3 for all" in str(table.sort_values("aic"))


def test_different_data_are_refused(data, model):
    changed = data.assign(cases=data["cases"] + (data.index == 7))
    for other, message in [
        (changed, "age 32.5 in 1967.5 has events"),
        (data.assign(person_years=data["person_years"] * 2), "has exposure"),
        (data[data["age"] > 25], "cells differ"),
        (data.assign(period=data["period"] + 1), "cells differ"),
    ]:
        with pytest.raises(DataError, match=f"'a' and 'b' are fits of different data: .*{message}"):
            compare({"a": model.fit("A"), "b": APCModel.from_formula("cases ~ age", other, **AXES).fit()})


def test_bad_arguments(model):
    fit = model.fit("1")
    for results, options, message in [
        ([fit], {}, "takes a dict"),
        ({}, {}, "empty"),
        ({"m": model}, {}, "'m' is of type APCModel"),
        ({"a": fit}, {"cv": 1}, "cv must be a whole number, at least 2"),
        ({"a": fit}, {"cv": 2, "rng": "x"}, "rng must be"),
    ]:
        with pytest.raises(DataError, match=message):
            compare(results, **options)


@pytest.fixture(scope="module")
def mix(data):
    surface = apcreg.LexisModel.from_formula("cases ~ 1", data.sample(frac=1, random_state=0), **AXES)
    return {"<regions>": surface.fit(), "smooth": surface.fit("l2"), "AC": APCModel(surface.table).fit("AC")}


def test_penalized_and_classical_fits_mix(mix):
    table = compare(mix)
    for name, fit in mix.items():
        assert_allclose(table.loc[name], [fit.llf, fit.edf, fit.deviance, fit.aic, fit.bic])
    assert "<regions>: the df of a segmentation" in str(table)
    assert "&lt;regions&gt;: the df of a segmentation" in table._repr_html_()
    assert "<regions>" not in table._repr_html_()
    assert compare({name: mix[name] for name in ("smooth", "AC")}).attrs["notes"] == []


def test_the_selection_is_redone_within_each_fold(mix, model):
    table = model.table
    sample = Sample(table.events[None], table.exposure[None])
    expected = np.zeros(2)
    for train, test in split_sample(sample, np.full(2, 0.5), np.random.default_rng(0), np.arange(55)):
        arrays = (values.reshape(11, 5) for values in train)
        surface = apcreg.LexisModel(LexisTable.from_arrays(*arrays, **table.breaks))
        for k, penalty in enumerate(("l0", "l2")):
            expected[k] += held_out_deviance(
                surface.fit(penalty).predict().to_numpy(), train.totals(), test.totals()
            )
    assert_allclose(compare(mix, cv=2)["cv_deviance"].iloc[:2], expected, rtol=1e-5)

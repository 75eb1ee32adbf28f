import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcreg


@pytest.mark.parametrize("penalty", ["l0", "l2"])
def test_each_stratum_equals_its_own_fit(formula_model, two_sexes, penalty):
    fits = formula_model("deaths ~ dose", by="sex").fit(penalty)
    assert list(fits) == ["F", "M"]
    for sex, rows in two_sexes.groupby("sex"):
        alone = formula_model("deaths ~ dose", rows).fit(penalty)
        pd.testing.assert_series_equal(fits[sex].params, alone.params)
        assert fits.comparison.loc[sex, "deviance"] == alone.deviance
        assert_allclose(fits.to_frame().query("sex == @sex")["hazard"], alone.to_frame()["hazard"])
        assert f"sex = {sex}" in str(fits.summary())


def test_a_table_can_hold_strata_or_covariates(two_sexes):
    data = two_sexes.assign(high=two_sexes["dose"] > 0)
    table = apcreg.LexisTable.from_frame(
        data, events="deaths", exposure="years", age="age", period="period", by=["sex", "high"]
    )
    assert list(apcreg.LexisModel(table).fit().comparison.index.names) == ["sex", "high"]
    fits = apcreg.LexisModel.from_formula("events ~ C(sex)", table).fit()
    assert list(fits) == [False, True]
    assert fits[True].params["C(sex)[T.M]"] == pytest.approx(0.4, abs=0.15)


def test_a_stratum_without_events_is_reported(formula_model, two_sexes):
    data = two_sexes.assign(deaths=two_sexes["deaths"] * (two_sexes["sex"] == "M"))
    with pytest.warns(apcreg.FitWarning, match="sex = F has no events"):
        fits = formula_model("deaths ~ 1", data, by="sex").fit()
    assert list(fits) == ["M"]
    assert "sex = F has no events" in str(fits.summary())


def test_a_column_named_region_keeps_its_name(formula_model, two_sexes):
    frame = (
        formula_model("deaths ~ 1", two_sexes.rename(columns={"sex": "region"}), by="region").fit().to_frame()
    )
    assert set(frame["region"]) == {"F", "M"}
    assert frame["fitted_region"].min() == 0

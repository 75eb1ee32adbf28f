"""read_rates, on small invented look-alikes of the files that users have."""

import numpy as np
import pandas as pd
import pytest

import apcreg
from apcreg import DataError, DataWarning, read_rates
from apcreg.inference._rates import rates_of, strata_of
from apcreg.lexis._known_rates import hazard_at

AGES, YEARS = np.arange(40, 101), np.arange(2000, 2004)


def gompertz(age, year=2000, is_male=False):
    return 0.06 * np.exp(0.1 * (age - 80) - 0.02 * (year - 2000)) * np.where(is_male, 1.5, 1.0)


@pytest.fixture
def frame():
    rows = pd.MultiIndex.from_product([["F", "M"], AGES, YEARS], names=["sex", "age", "year"])
    rows = rows.to_frame(index=False)
    return rows.assign(mx=gompertz(rows["age"], rows["year"], rows["sex"] == "M"))


def written(tmp_path, text):
    path = tmp_path / "rates.txt"
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    ("name", "convert", "options"),
    [
        ("mx", lambda m: m, {}),
        ("haz", lambda m: m, {"rate": "haz", "age": "age", "period": "year", "by": "sex"}),
        ("Rate per 100,000", lambda m: 1e5 * m, {}),
        ("lambda", lambda m: m / 365.241, {"rate": "lambda", "per": 1 / 365.241}),
        ("q(x)", lambda m: -np.expm1(-m), {}),
        ("qx", lambda m: -1000 * np.expm1(-m), {"per": 1000}),
        ("qx (%)", lambda m: (-100 * np.expm1(-m)).map("{:.12f}%".format), {}),
        ("qx (%)", lambda m: -100 * np.expm1(-m), {}),
        ("px", lambda m: np.exp(-m), {}),
        ("prob", lambda m: np.exp(-m), {}),
        ("prob", lambda m: -np.expm1(-m), {}),
        ("Expected Rate", lambda m: 1e6 * np.exp(-m), {}),
        ("Expected Survival", lambda m: (100 * np.exp(-m)).map("{:.12f}%".format), {}),
    ],
)
def test_every_kind_and_unit_gives_the_hazards(frame, tmp_path, name, convert, options):
    given = frame.drop(columns="mx").assign(**{name: convert(frame["mx"])}).sample(frac=1, random_state=0)
    given.to_csv(tmp_path / "rates.csv", index=False)
    for source in (given, tmp_path / "rates.csv"):
        found = read_rates(source, **options).to_frame()
        assert list(found) == ["age", "period", "sex", "hazard"]
        assert found["sex"].tolist() == frame["sex"].tolist()
        np.testing.assert_allclose(found["hazard"], frame["mx"], rtol=1e-9)


def test_the_human_mortality_databases_rates_and_life_tables(tmp_path):
    text = """Utopia, Death rates (period 5x1), \tLast modified: 26 Sep 2017

  Year      Age    Female      Male     Total
  2000    95-99  0.300000  0.400000  0.330000
  2000  100-104  0.500000  0.600000  0.520000
  2000     105+  0.700000         .  0.700000
"""
    rates = read_rates(written(tmp_path, text))
    assert rates.strata["Sex"].tolist() == ["Female", "Male", "Total"]
    assert rates.breaks["age"].tolist() == [95, 100, 105, np.inf]
    assert rates.hazard[1].ravel().tolist() == [0.4, 0.6, 0.6]
    assert read_rates(written(tmp_path, text), rate="Female").hazard.ravel().tolist() == [0.3, 0.5, 0.7]
    with pytest.raises(DataError, match="read_table"):
        read_rates(written(tmp_path, text.replace("Death rates", "Deaths")))

    text = """Utopia, Life tables (period 1x1), Males\tLast modified: 26 Sep 2017

  Year  Age      mx      qx    ax      lx     dx      Lx      Tx    ex
  2000    0  0.0100  0.0099  0.14  100000    990   99149  297000  2.97
  2000    1  0.5000  0.4000  0.50   99010  39604   79208  197851  2.00
  2000   2+  0.5007  1.0000  2.00   59406  59406  118643  118643  2.00
"""
    assert read_rates(written(tmp_path, text)).hazard.ravel().tolist() == [0.01, 0.5, 0.5007]
    with pytest.raises(DataError, match="years of birth"):
        read_rates(written(tmp_path, text.replace("period 1x1", "cohort 1x1")))


def test_percentages_between_tabs_need_no_decimal_mark(tmp_path):
    text = "Age\tMale expected survival\n70 years\t97.793%\n71 years\t97.561%\n"
    for mark in ".,":
        rates = read_rates(written(tmp_path, text.replace(".", mark)))
        np.testing.assert_allclose(rates.hazard.ravel(), -np.log([0.97793, 0.97561]))


def test_a_standard_table_by_age_alone():
    male, female = gompertz(AGES, is_male=True), gompertz(AGES)
    table = pd.DataFrame({"x": AGES, "Male qx": -np.expm1(-male), "Female qx": -np.expm1(-female)})
    table.iloc[-1, 1:] = 1.0
    rates = read_rates(table)
    assert list(rates.to_frame()) == ["age", "Sex", "hazard"]
    np.testing.assert_allclose(hazard_at(rates, 1, [40.5, 99, 130], [1900, 2000, 2100]), male[[0, -2, -2]])

    survivors = pd.Series(1e5 * np.exp(female - np.cumsum(female)), pd.Index(AGES, name="age"), name="lx")
    np.testing.assert_allclose(read_rates(survivors).hazard.ravel()[:-1], female[:-1])


def test_a_matrix_of_ages_by_years(frame, tmp_path):
    women = frame[frame["sex"] == "F"]
    matrix = women.pivot_table(index="age", columns="year", values="mx")
    matrix.to_csv(tmp_path / "matrix.csv")
    for source in (matrix, tmp_path / "matrix.csv"):
        np.testing.assert_allclose(read_rates(source, rate="mx").hazard.ravel(), women["mx"])
        with pytest.raises(DataError, match="Nothing says what"):
            read_rates(source)


def test_probabilities_of_age_groups():
    table = pd.DataFrame({"age": [0, 1, 5, 10, 15], "nqx": 0.02})
    per_year = -np.log(0.98)
    np.testing.assert_allclose(read_rates(table).hazard.ravel(), per_year / np.array([1, 4, 5, 5, 5]))
    table = table.rename(columns={"nqx": "qx"})
    np.testing.assert_allclose(read_rates(table, span=1).hazard, per_year)
    with pytest.warns(DataWarning, match="span=1"):
        read_rates(table)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x[x["year"] != 2001], "skips the periods 2001"),
        (lambda x: x[x["age"] != 60], "skips the ages 60"),
        (lambda x: x.drop(index=5), r"first: age \[41, 42\) in 2001, sex = F"),
    ],
)
def test_a_gap_is_refused_or_interpolated(frame, spoil, message):
    with pytest.raises(DataError, match=message):
        read_rates(spoil(frame))
    np.testing.assert_allclose(read_rates(spoil(frame), interpolate=True).hazard.ravel(), frame["mx"])


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda x: x.assign(mx=1000 * x["mx"]), {}, "per="),
        (lambda x: x.assign(mx=100 * x["mx"]), {"probability": "mx"}, "per=100"),
        (lambda x: x.assign(mx=np.log(x["mx"])), {}, "logarithms"),
        (lambda x: x.assign(mx=np.exp(-x["mx"])), {}, "survival="),
        (lambda x: x.assign(mx=np.exp(-x["mx"])), {"probability": "mx"}, "survival="),
        (lambda x: x, {"survival": "mx"}, "probability="),
        (lambda x: x.assign(age=365 * x["age"]), {}, "not in days"),
        (lambda x: x.drop(columns="sex"), {}, "second value"),
        (lambda x: pd.concat([x.assign(race=1), x.assign(race=2)]), {"by": "sex"}, "'race'"),
        (lambda x: x, {"rate": "mx", "survival": "mx"}, "one of"),
        (lambda x: x, {"rate": "mxx"}, "Did you mean 'mx'"),
    ],
)
def test_what_cannot_be_right_is_refused(frame, spoil, options, message):
    with pytest.raises(DataError, match=message):
        read_rates(spoil(frame), **options)


def test_daily_rates_and_swapped_sexes_are_doubted(frame):
    with pytest.warns(DataWarning, match="per day"):
        read_rates(frame.assign(mx=frame["mx"] / 365))
    with pytest.warns(DataWarning, match="swapped"):
        read_rates(frame.assign(sex=frame["sex"].map({"F": "M", "M": "F"})))
    assert "0 is probably men" in read_rates(frame.assign(sex=1 * (frame["sex"] == "F"))).notes[-1]


def test_strata_are_matched_by_meaning(frame):
    rates = read_rates(frame)
    assert strata_of(rates, pd.DataFrame({"Gender": ["male", "Women", "M"]})).tolist() == [1, 0, 1]
    with pytest.raises(DataError, match=r"no rates for sex = 2.*F, M"):
        strata_of(rates, pd.DataFrame({"sex": [2]}))
    with pytest.raises(DataError, match="differs by 'sex'"):
        strata_of(rates, pd.DataFrame({"area": [2]}))


def test_tables_fits_and_forecasts_give_their_rates(frame):
    counts = frame.assign(deaths=np.round(1e4 * frame["mx"]), years=1e4)[frame["age"].between(70, 75)]
    table = apcreg.LexisTable.from_frame(
        counts, events="deaths", exposure="years", age="age", period="year", by="sex"
    )
    np.testing.assert_allclose(rates_of(table).hazard.ravel(), counts["deaths"] / 1e4)
    fit = apcreg.TrendModel(table).fit(changes=False)
    np.testing.assert_allclose(rates_of(fit).to_frame()["hazard"], fit.to_frame()["hazard"])
    future = fit.forecast(until=2005)
    later = rates_of(future).to_frame().query("period >= 2004")
    np.testing.assert_allclose(later["hazard"], future.to_frame()["hazard"])
    assert later["sex"].tolist() == future.to_frame()["sex"].tolist()
    with pytest.raises(DataError, match=r"background= takes.*read_rates"):
        rates_of(frame, "background")

"""Reading records, the mistakes that they can show, and the estimators against plain loops."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

import apcreg
from apcreg import DataError, DataWarning, FitWarning

BY_LENGTH = {"origin": "dx", "duration": "time", "event": "dead", "age_at_origin": "age"}


@pytest.fixture(scope="module")
def lengths(sire):
    """A part of sire, with decimal years, a length of follow-up and an age."""
    part = sire.iloc[::8]
    dx, end = (pd.to_datetime(part[name]) for name in ("dg_date", "ex_date"))
    frame = pd.DataFrame(
        {"dx": dx.dt.year + (dx.dt.day_of_year - 0.5) / 366, "time": (end - dx).dt.days / 365.25}
    )
    return frame.assign(age=part["dg_age"], dead=part["status"] > 0, sex=1).query("time > 0")


def rates(change=lambda frame: frame, **options):
    frame = change(apcreg.datasets.load("popmort").query("year >= 1985"))
    return apcreg.read_rates(frame, rate="haz", age="agegroup", period="year", by="sex", **options)


@pytest.mark.filterwarnings("ignore::apcreg.FitWarning")
@pytest.mark.parametrize("seed", range(4))
def test_net_survival_with_late_entry_and_ties_is_that_of_a_plain_loop(life, seed):
    rng = np.random.default_rng(seed)
    n = 40
    start = rng.integers(0, 8, n) / 4 * (rng.random(n) < 0.4)
    end = start + rng.integers(1, 16, n) / 4
    # On a lattice of twentieths of a year, a sum over midpoints integrates the life table exactly.
    dx, age = 1990 + rng.integers(0, 200, n) / 20, 70 + rng.integers(0, 640, n) / 20
    sex, dead = rng.integers(0, 2, n), rng.random(n) < 0.6
    frame = pd.DataFrame(
        {"dx": dx, "in": dx + start, "time": end - start, "age": age, "sex": sex, "dead": dead}
    )
    records = apcreg.Records(frame, entry="in", background=life, **BY_LENGTH)

    middles = np.arange(0.025, 3, 0.05)
    ages, years = np.minimum(age[:, None] + middles, 100).astype(int), (dx[:, None] + middles).astype(int)
    cumulative = np.pad(0.05 * life.hazard[sex[:, None], ages, years - 1951].cumsum(axis=1), ((0, 0), (1, 0)))
    weighted = relative = 1.0
    for step in range(1, 13):
        at_risk = (start < step / 4) & (end >= step / 4)
        lives = at_risk & ~(dead & (end == step / 4))
        before, after = cumulative[:, 5 * step - 5], cumulative[:, 5 * step]
        weighted *= np.exp(after[lives]).sum() / np.exp(before[at_risk]).sum()
        relative *= lives.sum() / at_risk.sum() * np.exp((after - before)[at_risk].mean())
    for method, expected in (("pohar-perme", weighted), ("ederer2", relative)):
        assert records.net_survival(3, method=method).to_frame()["survival"].item() == pytest.approx(expected)


def test_kaplan_meier_and_the_log_rank_test_are_statsmodels(lengths):
    frame = lengths.assign(group=np.arange(len(lengths)) % 3, time=np.ceil(lengths["time"] * 4) / 4)
    records = apcreg.Records(frame, **BY_LENGTH)
    theirs = SurvfuncRight(frame["time"], frame["dead"])
    ours = records.survival(theirs.surv_times[:30]).to_frame()
    np.testing.assert_allclose(ours["survival"], theirs.surv_prob[:30])
    np.testing.assert_allclose(ours["se"], theirs.surv_prob_se[:30])
    np.testing.assert_array_equal(ours["at_risk"], theirs.n_risk[:30])

    time, dead = np.minimum(frame["time"], 5), frame["dead"] & (frame["time"] <= 5)
    for standard, strata in ((None, None), ({0: 1, 70: 1}, frame["age"] >= 70)):
        test = records.survival(5, by="group", standard=standard).test().iloc[0]
        assert (test["statistic"], test["pvalue"]) == pytest.approx(
            survdiff(time, dead, frame["group"], strata=strata)
        )


def test_the_test_of_net_survival_ignores_a_difference_in_the_background(simulate):
    """Old and young have one excess hazard, so only their observed survival differs."""
    net, observed = [], []
    for seed in range(30):
        records = simulate(seed, 500, lambda year, age: 0.1)
        net.append(records.net_survival(3, by="old").test()["pvalue"])
        observed.append(records.survival(3, by="old").test()["pvalue"][0])
    assert np.mean(np.array(net) < 0.05) < 0.15
    assert 0.3 < np.mean(net) < 0.7
    assert np.median(observed) < 0.02


def test_a_file_is_read_like_its_frame(sire, columns, patients, tmp_path):
    frame = sire.assign(status=sire["status"].map({0: "Alive", 1: "Cancer", 2: "Other"}))
    for name in ("bi_date", "dg_date", "ex_date"):
        frame[name] = pd.to_datetime(frame[name]).dt.strftime("%d.%m.%Y")
    frame.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    read = apcreg.Records(tmp_path / "a.csv", **columns | {"event_value": ["cancer", "other"]})
    ours, theirs = (own.net_survival(3, by="years").to_frame() for own in (read, patients))
    np.testing.assert_allclose(ours["survival"], theirs["survival"])
    assert read.split([0, 1]).to_frame()["dg_age"].dtype == float


def test_what_is_left_out_is_listed_and_the_frame_is_unchanged(lengths, life, patients):
    assert patients.dropped.values.tolist() == [["follow-up of no length", 16, 16, 0]]
    frame = lengths.assign(age=lengths["age"].mask(np.arange(len(lengths)) < 3))
    before = frame.copy()
    with pytest.warns(DataWarning, match="missing value in 'age' .3 rows"):
        assert len(apcreg.Records(frame, background=life, **BY_LENGTH)) == len(frame) - 3
    pd.testing.assert_frame_equal(frame, before)


def test_swapped_sexes_show_in_the_summary(sire, columns, patients):
    swapped = apcreg.Records(sire.assign(sex=0), **columns)
    assert swapped.net_survival(5).to_frame()["survival"].item() == pytest.approx(0.673, abs=0.001)
    text = " ".join(str(swapped.summary()).split())
    assert "sex = 0 8,227 4,579 2," in text
    assert "0 is probably men" in text
    assert "sex = 1 8,227 4,579 1,492.4" in " ".join(str(patients.summary()).split())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sex": 2}, "no rates for sex = 2"),
        ({"dx": lambda x: pd.to_datetime(x["dx"].astype(int), unit="D")}, "taken for a count since 1970"),
        ({"dx": lambda x: pd.to_datetime(x["dx"].astype(int))}, "taken for a count since 1970"),
        ({"dx": lambda x: x["dx"] - 1900}, "Check that origin= holds years"),
        ({"time": lambda x: 12 * x["time"]}, "duration_unit='months'"),
        ({"age": lambda x: 365 * x["age"]}, "age above 125"),
    ],
)
@pytest.mark.filterwarnings("ignore:Follow-up reaches")
def test_impossible_records_are_refused(lengths, life, change, message):
    with pytest.raises(DataError, match=message):
        apcreg.Records(lengths.assign(**change), background=life, **BY_LENGTH)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age": lambda x: np.floor(x["age"])}, "completed years"),
        ({"time": lambda x: np.floor(12 * x["time"]) / 12}, "add half a unit"),
        ({"dx": lambda x: x["dx"] + 5}, "nearest year stands in"),
    ],
)
def test_doubtful_records_are_warned_of(lengths, life, change, message):
    with pytest.warns(DataWarning, match=message):
        apcreg.Records(lengths.assign(**change), background=life, **BY_LENGTH)


def test_doubtful_life_tables(lengths):
    with pytest.raises(DataError, match="daily"):
        apcreg.Records(lengths, background=rates(lambda x: x.assign(haz=x["haz"] / 365), per=1), **BY_LENGTH)
    for change, message in (
        (lambda x: x.assign(haz=x["haz"] * (x["agegroup"] != 75)), "rate is 0 for"),
        (lambda x: x.query("agegroup <= 80"), "last age is 80"),
    ):
        background = rates(change)
        with pytest.warns(DataWarning, match=message):
            apcreg.Records(lengths, background=background, **BY_LENGTH)


def test_net_survival_needs_every_death(sire, columns):
    with pytest.warns(DataWarning, match="event_value= needs all"):
        apcreg.Records(sire, **columns | {"event_value": 1}).net_survival(5)


def test_no_estimate_is_given_past_the_follow_up(patients, lengths, life):
    with pytest.warns(FitWarning, match="No one is followed for 7 years in years = 2008-2012"):
        frame = patients.net_survival([1, 7], by="years").to_frame()
    assert frame["survival"].isna().tolist() == [False] * 7 + [True]
    with pytest.warns(FitWarning, match="No one is left in ages under 55"):
        old = apcreg.Records(lengths.query("age > 55"), background=life, **BY_LENGTH)
        assert old.net_survival(1, standard={15: 1, 55: 1}).to_frame()["survival"].isna().all()
    with pytest.warns(FitWarning, match="a few very old people"):
        assert any("rises" in note for note in patients.net_survival([10, 15, 18]).notes)


def test_censoring_on_the_fifth_anniversary_reaches_five_years(lengths):
    frame = lengths.assign(
        time=lengths["time"].clip(upper=1826 / 365.25), dead=lengths["dead"] & (lengths["time"] < 5)
    )
    ours, theirs = (apcreg.Records(own, **BY_LENGTH).survival(5).to_frame() for own in (frame, lengths))
    assert ours["survival"].item() == pytest.approx(theirs["survival"].item())


def test_curves_are_drawn_as_they_are_listed(patients):
    curves = patients.cumulative_incidence(5)
    for line, (_, rows) in zip(curves.plot().lines, curves.curves().groupby("cause"), strict=True):
        np.testing.assert_array_equal(line.get_ydata(), rows["risk"])
    assert patients.survival(0.5, by="year").plot().get_xlabel() == "Year of diagnosis"


def test_a_whole_year_beside_dates_is_doubted(sire, columns):
    part = sire.iloc[::8]
    days = (pd.to_datetime(part["ex_date"]) - pd.to_datetime(part["dg_date"])).dt.days
    born, diagnosed = (part[name].str[:4].astype(int) for name in ("bi_date", "dg_date"))
    by_length = {**columns, "exit": None, "duration": "days", "duration_unit": "days"}
    exact = apcreg.Records(part, **columns).net_survival(5).to_frame()["survival"][0]
    for name, years, given, words in (
        ("bi_date", born, columns, "too old"),
        ("dg_date", diagnosed, by_length, "too young"),
    ):
        with pytest.warns(DataWarning, match=f"'{name}' holds whole years.*{words}"):
            apcreg.Records(part.assign(days=days, **{name: years}), **given)
        mended = apcreg.Records(part.assign(days=days, **{name: years + 0.5}), **given)
        assert not any("whole years" in note for note in mended.notes)
        assert mended.net_survival(5).to_frame()["survival"][0] == pytest.approx(exact, abs=0.003)


def test_the_living_taken_for_dead_are_doubted(sire, columns):
    part = sire.iloc[::8]
    coded = part.assign(status=np.where(part["status"] == 0, 1, 2))
    for codes in (1, [1, 2]):
        with pytest.warns(DataWarning, match="fall on the last day of follow-up"):
            apcreg.Records(coded, **{**columns, "event_value": codes})
    assert not any(
        "last day" in note for note in apcreg.Records(coded, **{**columns, "event_value": 2}).notes
    )


def test_both_sexes_on_one_life_table_are_doubted(sire, columns):
    table = apcreg.datasets.load("popmort").query("sex == 1").drop(columns="sex")
    given = {**columns, "background": apcreg.read_rates(table, rate="haz", age="agegroup", period="year")}
    part = sire.iloc[::8].drop(columns="sex")
    part = part.assign(Gender=np.resize(["F", "M"], len(part)))
    with pytest.warns(DataWarning, match="'Gender' holds F.*M, but all are matched to one life table"):
        apcreg.Records(part, **given)
    assert not any("one life table" in note for note in apcreg.Records(part.iloc[::2], **given).notes)

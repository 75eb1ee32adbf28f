"""The estimators against R's survival, and against an exact integration of the life table."""

import numpy as np
import pandas as pd
import pytest

import apcreg
from apcreg.measures.survival._standards import ICSS

pytestmark = pytest.mark.filterwarnings("ignore:No one is", "ignore:Pohar Perme's estimate rests")
AT = [1, 3, 5, 10]


@pytest.fixture(scope="module")
def reference(data_dir):
    return pd.read_csv(data_dir / "survival" / "ref_sire.csv")


def assert_agree(ours, column, theirs, keys, se=True):
    both = theirs.rename(columns={"years": "time"}).merge(ours, on=keys, suffixes=("_theirs", ""))
    assert len(both) == len(theirs) > 0
    np.testing.assert_allclose(both[column], both["estimate"], atol=2e-4)
    if se:
        np.testing.assert_allclose(both["se"], both["se_theirs"], rtol=0.003)


@pytest.mark.parametrize("estimator", ["observed", "ederer2", "pohar_perme"])
@pytest.mark.parametrize("analysis", ["cohort", "icss1", "period"])
def test_survival_on_sire(patients, reference, estimator, analysis):
    options = {"cohort": {}, "icss1": {"standard": "icss1"}, "period": {"window": (2008, 2013)}}[analysis]
    estimate = patients.survival
    if estimator != "observed":
        estimate, options = patients.net_survival, options | {"method": estimator.replace("_", "-")}
    frames = [
        estimate(AT, **options).to_frame().assign(group="window 2008-2012" if "window" in options else "all")
    ]
    for by in {"cohort": ["years", "ages"], "icss1": ["years"], "period": []}[analysis]:
        frames.append(estimate(AT, by=by, **options).to_frame().rename(columns={by: "group"}))
    theirs = reference.query("software == 'exact' and estimator == @estimator and analysis == @analysis")
    assert_agree(pd.concat(frames), "survival", theirs, ["group", "time"])


@pytest.mark.parametrize(("cause", "name"), [(1, "cancer"), (2, "other")])
def test_cumulative_incidence_on_sire(patients, reference, cause, name):
    ours = patients.cumulative_incidence(AT).to_frame()
    theirs = reference[reference["estimator"] == f"aalen_johansen_{name}"]
    assert_agree(ours[ours["cause"] == cause], "risk", theirs, ["time"])


@pytest.mark.parametrize(("cause", "name"), [("excess", "cancer"), ("background", "other")])
def test_crude_probabilities_on_sire(patients, reference, cause, name):
    ours = patients.crude_probability(AT).to_frame().query("cause == @cause")
    theirs = reference[reference["estimator"] == f"crude_{name}"]
    assert_agree(ours, "risk", theirs.query("software == 'exact'"), ["time"], se=False)
    np.testing.assert_allclose(ours["se"], theirs.query("software == 'relsurv'")["se"], rtol=0.03)


def test_competing_risks_on_mgus2(data_dir):
    frame = pd.read_csv(data_dir / "survival" / "mgus2.csv")
    frame["state"] = np.select([frame["pstat"] == 1, frame["death"] == 1], ["pcm", "death"], "alive")
    frame["all"] = "all"
    given = {"origin": "dxyr", "duration": "ptime", "duration_unit": "months", "event": "state"}
    records = apcreg.Records(frame, event_value=["pcm", "death"], **given)
    theirs = pd.read_csv(data_dir / "survival" / "ref_mgus2.csv").rename(columns={"state": "cause"})
    for by in ("all", "sex"):
        risks = records.cumulative_incidence([*AT, 20], by=by).to_frame()
        free = records.survival([*AT, 20], by=by).to_frame().rename(columns={"survival": "risk"})
        ours = pd.concat([risks, free.assign(cause="event_free")]).rename(columns={by: "group"})
        assert_agree(ours, "risk", theirs[theirs["group"].isin(frame[by])], ["group", "cause", "time"])

    with pytest.warns(apcreg.DataWarning, match="overstates the risk.*cumulative_incidence"):
        naive = apcreg.Records(frame, event_value="pcm", **given).survival(20)
    assert 1 - naive.to_frame()["survival"].item() > 0.2


def test_the_standards_are_the_published_ones(data_dir):
    published = pd.read_csv(data_dir / "survival" / "icss.csv")
    assert {name: tuple(published[name.upper()]) for name in ICSS} == ICSS

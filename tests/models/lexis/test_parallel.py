"""Workers change nothing, on this machine or on a cluster."""

import operator
from functools import partial, reduce

import joblib
import numpy as np
import pandas as pd
import pytest

import apcreg


def outcomes(formula_model, n_jobs):
    def halved(x):
        return x / 2

    model = formula_model("deaths ~ halved(dose)")
    chosen = model.fit(criterion="cv", folds=3, n_jobs=n_jobs)
    smooth = model.fit("l2", order=2)
    strata = formula_model("deaths ~ halved(dose)", by="sex").fit(n_jobs=n_jobs)
    return [
        chosen.path["cv"],
        chosen.bootstrap(2, n_jobs=n_jobs).hazards,
        smooth.bse,
        apcreg.compare({"smooth": smooth}, cv=2, n_jobs=n_jobs)["cv_deviance"],
        strata.to_frame()["hazard"],
        strata["M"].predict(age=50, period=2000, dose=1.0),
    ]


def assert_same(first, second):
    for one, other in zip(first, second, strict=True):
        np.testing.assert_array_equal(one, other)


def test_two_workers_equal_one(formula_model):
    assert_same(outcomes(formula_model, 2), outcomes(formula_model, 1))


@pytest.mark.filterwarnings("ignore:.*Port .* is already in use")
def test_the_same_calls_run_on_a_dask_cluster(formula_model):
    distributed = pytest.importorskip("distributed")
    records = apcreg.datasets.simulate("piecewise", 900, step=5)
    tabulate = partial(
        apcreg.LexisTable.from_records, origin="birth", exit="exit", event="event", age=10, cohort=10
    )
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        parts = client.gather(client.map(tabulate, [records[k::3] for k in range(3)]))
        with joblib.parallel_config(backend="dask"), distributed.get_task_stream(client) as tasks:
            remote = outcomes(formula_model, -1)
    assert len(tasks.data) >= 4
    assert_same(remote, outcomes(formula_model, 1))
    pd.testing.assert_frame_equal(reduce(operator.add, parts).to_frame(), tabulate(records).to_frame())

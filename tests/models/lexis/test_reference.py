"""Against R's WH and the authors' own solver."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal


@pytest.fixture(scope="module")
def expected(data_dir):
    return json.loads((data_dir / "testis_3x3.json").read_text())


@pytest.mark.parametrize("name", ["order1_fixed", "order2_fixed"])
def test_fixed_penalties_equal_wh(testis, reference, expected, name, backend):
    fit = testis.fit("l2", kappa=expected[name]["kappa"], order=expected[name]["order"], backend=backend)
    assert_allclose(fit.params, reference[f"{name}_log_hazard"], rtol=0, atol=1e-6)
    assert_allclose(fit.bse, reference[f"{name}_se"], rtol=0, atol=2e-4)
    assert fit.edf == pytest.approx(expected[name]["edf"], abs=0.01)
    assert fit.deviance == pytest.approx(expected[name]["deviance"], abs=1e-3)


def test_one_kappa_serves_both_axes(testis, reference):
    assert_allclose(
        testis.fit("l2", kappa=10).params, reference["order1_fixed_log_hazard"], rtol=0, atol=1e-6
    )


@pytest.mark.parametrize("name", ["order1_reml", "order2_reml"])
def test_reml_equals_wh(testis, reference, expected, name, backend):
    fit = testis.fit("l2", order=expected[name]["order"], backend=backend)
    assert fit.converged
    assert (
        np.abs((fit.params.to_numpy() - reference[f"{name}_log_hazard"]) / reference[f"{name}_se"]).max()
        < 0.05
    )
    assert fit.kappa == pytest.approx(expected[name]["kappa"], rel=0.02)


def test_every_partition_of_the_path_equals_the_authors(testis, reference, expected, backend):
    kappas = expected["path"]["kappa"]
    fit = testis.fit(kappa=kappas, criterion="ebic", backend=backend)
    assert list(fit.path["n_regions"]) == expected["path"]["n_regions"]
    for k, kappa in enumerate(kappas):
        assert_array_equal(fit.at(kappa).to_frame()["region"], pd.factorize(reference[f"region_{k}"])[0])
    assert {"cholmod": "CHOLMOD", "scipy": "SciPy"}[backend] in str(fit.summary())

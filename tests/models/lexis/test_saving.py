import json
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcreg
from apcreg import LexisResults, StratifiedResults

FITS = {
    "regions": {},
    "holdout": {"holdout": 0.5, "scale": "X2"},
    "lasso": {"penalty": "l1", "weights": {"age": np.arange(1, 8)}},
    "power": {"penalty": 1.5, "kappa": [1, 30, 1000]},
    "smooth": {"penalty": "l2", "order": 2},
    "mle": {"penalty": None},
}
NEW = {"age": [42, 61], "period": [1991, 2012], "sex": "M", "dose": 0.5}


def by_file(fit, folder):
    fit.save(folder / "fit.apcreg")
    return type(fit).load(folder / "fit.apcreg")


def by_pickle(fit, _):
    return pickle.loads(pickle.dumps(fit))


@pytest.mark.parametrize("travel", [by_file, by_pickle])
@pytest.mark.parametrize("options", FITS.values(), ids=FITS)
def test_a_result_comes_back_whole(formula_model, tmp_path, options, travel, backend):
    fit = formula_model("deaths ~ C(sex) + bs(dose, df=4)").fit(**options, backend=backend)
    frame, text = fit.to_frame(), str(fit.summary())
    back = travel(fit, tmp_path)
    pd.testing.assert_frame_equal(back.to_frame(), frame)
    pd.testing.assert_frame_equal(back.path, fit.path)
    assert str(back.summary()) == text
    assert back.predict(**NEW).equals(fit.predict(**NEW))
    assert back.at(fit.path["kappa"][0]).llf == pytest.approx(fit.at(fit.path["kappa"][0]).llf)
    assert back.model.fit("l2", kappa=2).llf == fit.model.fit("l2", kappa=2).llf


@pytest.mark.parametrize("travel", [by_file, by_pickle])
def test_strata_come_back_whole(formula_model, two_sexes, tmp_path, travel):
    fits = formula_model(
        "deaths ~ dose", two_sexes.assign(old=two_sexes["age"] > 55), by=["sex", "old"]
    ).fit()
    back = travel(fits, tmp_path)
    pd.testing.assert_frame_equal(back.to_frame(), fits.to_frame(), check_dtype=False)
    pd.testing.assert_frame_equal(back.model.table.to_frame(), fits.model.table.to_frame(), check_dtype=False)
    assert str(back.summary()) == str(fits.summary())


LOAD_ELSEWHERE = """
import apcreg, json, sys
new = json.loads(sys.argv[2])
fit = apcreg.LexisResults.load(sys.argv[1])
try:
    fit.predict(**new)
except apcreg.DataError as error:
    whole = apcreg.LexisResults.load(sys.argv[1], namespace={"squared": lambda x: x**2})
    print(json.dumps([str(error), fit.predict().tolist(), whole.predict(**new).tolist()]))
"""


def test_a_local_function_is_asked_for_in_a_new_process(formula_model, tmp_path):
    def squared(x):
        return x**2

    fit = formula_model("deaths ~ C(sex) + bs(age, df=4) + squared(dose)").fit()
    fit.save(tmp_path / "fit.apcreg")
    command = [sys.executable, "-c", LOAD_ELSEWHERE, str(tmp_path / "fit.apcreg"), json.dumps(NEW)]
    message, fitted, new = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert "namespace={'squared': squared}" in message
    assert_allclose(fitted, fit.predict())
    assert_allclose(new, fit.predict(**NEW))


def test_files_of_format_version_1_open(data_dir):
    folder = data_dir / "saved"
    expected = json.loads((folder / "lexis_v1.json").read_text())
    fits = {name: LexisResults.load(folder / f"lexis_{name}_v1.apcreg") for name in FITS}
    fits["strata"] = StratifiedResults.load(folder / "lexis_strata_v1.apcreg")[True]
    for name, fit in fits.items():
        found = fit.get_prediction(**NEW).summary_frame().to_numpy().ravel().tolist()
        assert_allclose([fit.llf, fit.edf, len(fit.path), *found], expected[name], rtol=1e-6, err_msg=name)
        assert "C(sex)" in str(fit.summary())


def test_other_files_are_refused_by_name(model_of, step, tmp_path):
    path = tmp_path / "fit.apcreg"
    model_of(step).fit().save(path)
    with pytest.raises(apcreg.DataError, match=r"LexisResults\.load"):
        StratifiedResults.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("result.json", json.dumps({"format_version": 99, "written_by": "9.0"}))
    with pytest.raises(apcreg.DataError, match="Upgrade"):
        LexisResults.load(path)
    path.write_text("age,cases")
    with pytest.raises(apcreg.DataError, match="not a result saved by apcreg"):
        LexisResults.load(path)

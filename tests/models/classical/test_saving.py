import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from apcreg import APCModel, APCResults, DataError


@pytest.mark.parametrize(
    "arguments",
    [
        {"design": "APC"},
        {"design": "Ad", "method": "wls"},
        {"design": "AC-P", "scale": "X2"},
        {"design": "ACP", "knots": {"age": [51, 57, 62]}},
    ],
)
def test_a_result_comes_back_whole(model_of, tmp_path, arguments):
    fit = model_of([[4, 6, 5, 0], [9, 14, 8, 7], [15, 10, 30, 22], [31, 28, 40, 35]]).fit(**arguments)
    fit.save(tmp_path / "fit")
    for again in (APCResults.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert str(again.summary()) == str(fit.summary())
        pd.testing.assert_frame_equal(again.to_frame(), fit.to_frame())
        pd.testing.assert_frame_equal(again.effects().to_frame(), fit.effects().to_frame())
        assert again.model.fit(**arguments).deviance == pytest.approx(fit.deviance)


def test_a_formula_with_a_local_function(by_sex, tmp_path):
    def decades(x):
        return x / 10

    formula = "deaths ~ bs(age, df=4) + decades(year)"
    fit = APCModel.from_formula(formula, by_sex, exposure="pop", age="age", period="year").fit()
    fit.save(tmp_path / "fit")
    bare = APCResults.load(tmp_path / "fit")
    assert_allclose(bare.net_drift(), fit.net_drift())
    with pytest.raises(DataError, match="namespace="):
        bare.predict(age=50, year=1990)
    whole = APCResults.load(tmp_path / "fit", namespace={"decades": decades})
    assert_allclose(whole.predict(age=50, year=1990), fit.predict(age=50, year=1990))


def test_files_of_format_version_1_open(data_dir, bladder):
    saved = data_dir / "saved"
    factors = APCResults.load(saved / "apc_factors_v1.apcreg")
    assert factors.net_drift()["estimate"] == pytest.approx(1.65113476346428)  # the NCI tool's
    splines, again = APCResults.load(saved / "apc_splines_v1.apcreg"), APCModel(bladder).fit("AC-P")
    assert_allclose(splines.effects()["cohort"], again.effects()["cohort"], atol=1e-9)
    formula = APCResults.load(saved / "apc_formula_v1.apcreg")
    assert formula.model.formula == "events ~ C(age) + bs(cohort, df=4)"
    assert_allclose(
        formula.predict(age=25, period=np.arange(1955, 1980, 5)), formula.model.fit().predict()[:5]
    )

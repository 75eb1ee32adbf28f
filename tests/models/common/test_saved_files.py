"""Files of format version 2 open whole. ``v2.json`` holds what each gave before it was saved."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import apcreg

KINDS = {
    "regions": apcreg.LexisResults,
    "holdout": apcreg.LexisResults,
    "smooth": apcreg.LexisResults,
    "creases": apcreg.LexisResults,
    "classical": apcreg.APCResults,
    "trend": apcreg.TrendResults,
    "trend_strata": apcreg.StratifiedResults,
    "forecast": apcreg.Forecast,
}


def numbers(result):
    frames = [result.to_frame().iloc[::7]]
    if isinstance(result, apcreg.Forecast):
        frames += [result.totals(), result.decompose()]
    elif isinstance(result, apcreg.StratifiedResults):
        frames += [result.changes.loc[:, :"excess_events"], result.comparison]
    else:
        frames += [result.get_prediction(age=52, period=2003, sex=["F", "M"]).summary_frame()]
    return np.concatenate([frame.select_dtypes("number").to_numpy(float).ravel() for frame in frames])


@pytest.mark.parametrize("name", KINDS)
def test_a_file_of_format_version_2_gives_what_it_gave(name, data_dir):
    expected = json.loads((data_dir / "saved" / "v2.json").read_text())[name]
    result = KINDS[name].load(data_dir / "saved" / f"{name}_v2.apcreg")
    assert_allclose(numbers(result), expected, rtol=1e-5)
    assert "sex" in str(result.summary())

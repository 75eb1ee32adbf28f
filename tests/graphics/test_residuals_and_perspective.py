import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcreg


def fit_of(interaction):
    """Two rows a cell, whose ratio varies with age by ``interaction`` while their sum does not."""
    data = pd.MultiIndex.from_product([range(20), range(2000, 2020), [-1, 1]], names=["age", "period", "sex"])
    data = data.to_frame(index=False).assign(years=1e4)
    mean = 200 * (1 + interaction * data["sex"] * np.sign(data["age"] - 9.5))
    data["deaths"] = np.random.default_rng(0).poisson(mean)
    return apcreg.APCModel.from_formula(
        "deaths ~ C(sex)", data, exposure="years", age="age", period="period"
    ).fit()


def mapped(ax):
    return np.asarray(ax.collections[0].get_array())


def test_rows_that_cancel_in_a_cell_still_show_their_misfit():
    assert np.mean(np.abs(mapped(fit_of(0.2).plot_residuals())) > 2) > 0.9
    assert np.mean(np.abs(mapped(fit_of(0).plot_residuals())) > 2) < 0.09


def test_the_residuals_of_some_rows():
    fit = fit_of(0.2)
    assert_allclose(mapped(fit.plot_residuals(sex=1)), fit.resid_deviance[1::2])
    with pytest.raises(apcreg.DataError, match="No row with exposure has sex=3"):
        fit.plot_residuals(sex=3)


@pytest.mark.parametrize("draw", ["plot", "plot_residuals"])
def test_maps_take_a_colour_map(draw):
    draw = getattr(fit_of(0), draw)
    assert draw(cmap="magma").collections[0].get_cmap().name == "magma"
    with pytest.raises(apcreg.DataError, match="cmap='lava'"):
        draw(cmap="lava")


def test_the_perspective_has_a_top_for_each_cell_and_a_wall_at_each_step():
    events, exposure = np.tile([20.0, 20, 80, 80], (3, 1)), np.full((3, 4), 1e4)
    table = apcreg.LexisTable.from_arrays(events, exposure, age=[50, 55, 60, 65], period=range(2000, 2025, 5))
    fit = apcreg.LexisModel(table).fit()
    ax = fit.plot_perspective(per=1000, log=False)
    ax.figure.canvas.draw()
    assert len(ax.collections[0].get_paths()) == 12 + 3
    assert ax.get_zlim() == pytest.approx((0, 8))
    with pytest.raises(apcreg.DataError, match="projection='3d'"):
        fit.plot_perspective(ax=plt.subplots()[1])

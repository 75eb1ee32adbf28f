import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import apcreg


@pytest.fixture(scope="module")
def step():
    events, exposure = np.tile([20.0, 20, 80, 80], (3, 1)), np.full((3, 4), 1e4)
    events[0, 0] = exposure[0, 0] = 0
    table = apcreg.LexisTable.from_arrays(events, exposure, age=[50, 55, 60, 65], period=range(2000, 2025, 5))
    return apcreg.LexisModel(table).fit()


def test_the_map_shows_cells_borders_numbers_and_units(step):
    ax = step.plot(per=1000)
    cells, borders = ax.collections
    assert_allclose(np.sort(cells.get_array()), [2] * 5 + [8] * 6)
    assert_allclose(np.array(borders.get_segments())[:, :, 0], np.full((3, 2), 2010))
    numbers = sorted((text.get_text(), text.get_position()[0] > 2010) for text in ax.texts)
    assert numbers == [("0", False), ("1", True)]
    assert ax.figure.axes[1].get_ylabel() == "Hazard per 1,000 person-years"
    assert not step.plot(labels=False).texts


@pytest.mark.parametrize(("inches", "drawn"), [(4, ["0", "1"]), (0.15, ["1"])])
def test_a_number_gives_way_to_that_of_a_larger_region(step, inches, drawn):
    ax = step.plot(ax=plt.subplots(figsize=(inches, inches))[1])
    for text in ax.texts:
        text.set_gid(f"region{text.get_text()}")
    picture = io.StringIO()
    ax.figure.savefig(picture, format="svg")
    assert [number for number in "01" if f'id="region{number}"' in picture.getvalue()] == drawn


def test_the_colour_scale_can_be_fixed(step):
    _, given = plt.subplots()
    assert step.plot(per=1000, vmin=1, vmax=5, ax=given) is given
    assert given.collections[0].get_clim() == (1, 5)
    with pytest.raises(apcreg.DataError, match="vmin below vmax"):
        step.plot(vmin=5, vmax=1)


@pytest.mark.parametrize(
    ("plane", "to_age_period"),
    [
        ("age-period", lambda x, y: (y, x)),
        ("age-cohort", lambda x, y: (y, x + y)),
        ("period-cohort", lambda x, y: (x - y, x)),
    ],
)
def test_triangles_keep_their_place_and_area_in_every_plane(plane, to_age_period):
    axes = {"age": "age", "period": "period", "cohort": "cohort"}
    data = apcreg.datasets.load("lung_dk")
    fit = apcreg.LexisModel.from_formula("cases ~ 1", data, exposure="person_years", **axes).fit(None)
    cells = fit.plot(plane=plane, per=1).collections[0]
    corners = np.array([path.vertices[:3] for path in cells.get_paths()])
    assert_allclose(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2, 12.5)
    age, period = to_age_period(*corners.mean(axis=1).T)
    assert_allclose(cells.get_array(), fit.predict(age=age, period=period))


def test_strata_share_a_scale_and_keep_their_names_as_text(step):
    frame = step.model.table.to_frame()
    both = frame.merge(frame[:2].assign(group=["$a^{", "b$"])["group"], how="cross")
    both["events"] *= np.where(both["group"] == "b$", 3, 1)
    model = apcreg.LexisModel.from_formula(
        "events ~ 1", both, exposure="exposure", age="age", period="period", by="group"
    )
    first, second = model.fit().plot(per=1000)
    first.figure.canvas.draw()
    assert first.collections[0].get_clim() == second.collections[0].get_clim() == pytest.approx((2, 24))
    assert second.get_title() == r"group = b\$"


def test_ratio_residual_path_slice_and_border_plots_draw_their_numbers(step):
    ratios = step.plot(what="ratio").collections[0].get_array()
    assert ratios.max() / ratios.min() == pytest.approx(4)
    assert_allclose(step.plot_residuals().collections[0].get_array(), 0, atol=1e-6)
    assert_allclose(step.plot_path("bic").lines[0].get_ydata(), step.path["bic"])
    assert_allclose(step.plot_slice(age=57, per=1000).lines[0].get_ydata(), [2] * 4 + [8] * 4)
    boot = step.bootstrap(3)
    assert len(boot.plot().collections[1].get_segments()) == (boot.borders()["share"] > 0).sum()

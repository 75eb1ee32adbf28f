import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from apcreg.lexis._grid import AXES, Grid
from apcreg.lexis._neighbours import (
    first_differences,
    interaction_blocks,
    neighbours,
    observed_neighbours,
    second_differences,
    shared_side,
)

GRIDS = {
    "squares": Grid.complete({"age": range(0, 25, 5), "period": range(2000, 2030, 5)}),
    "unequal": Grid.complete({"age": [0, 1, 5, 10, 20, np.inf], "cohort": [1900, 1910, 1913, 1920, 1921]}),
    "period-cohort": Grid.complete({"period": [2000, 2001, 2003, 2009], "cohort": range(1900, 1950, 10)}),
    "triangles": Grid.complete(
        {"age": range(0, 25, 5), "period": range(2000, 2030, 5), "cohort": range(1980, 2030, 5)}
    ),
}


@pytest.fixture(params=GRIDS)
def grid(request):
    return GRIDS[request.param]


def as_set(pairs):
    return set(zip(pairs.first.tolist(), pairs.second.tolist(), strict=True))


def test_neighbours_are_the_cells_that_share_a_side(grid):
    corners = grid.corners()
    points = [set(zip(*(corners[name][cell] for name in AXES), strict=True)) for cell in range(grid.n_cells)]
    touching = {(a, b) for b in range(grid.n_cells) for a in range(b) if len(points[a] & points[b]) == 2}
    found = [tuple(sorted(pair)) for axis in grid.axes for pair in as_set(neighbours(grid, axis))]
    assert sorted(found) == sorted(touching)


def test_neighbours_along_an_axis_meet_on_one_of_its_lines(grid):
    for axis in grid.axes:
        first, second = neighbours(grid, axis)
        assert_array_equal(grid.upper(axis)[first], grid.lower(axis)[second])
        assert_allclose(shared_side(grid, first, second)[axis].T, [grid.upper(axis)[first]] * 2)


def test_an_inner_triangle_has_one_neighbour_across_each_kind_of_line():
    grid = GRIDS["triangles"]
    counts = np.array([np.bincount(np.concatenate(neighbours(grid, axis)), minlength=40) for axis in AXES])
    inner = np.isin(grid.index["age"], [1, 2]) & np.isin(grid.index["period"], [1, 2, 3])
    assert counts.max() == 1
    assert_array_equal(counts[:, inner], np.ones((3, 12)))


def test_first_differences_see_only_their_own_axis(grid):
    for axis in grid.axes:
        for other in grid.axes:
            assert set(first_differences(grid, axis) @ grid.index[other]) == {axis == other}


def test_second_differences_vanish_on_planes(grid):
    centre = grid.centroids()
    plane = 3 + 0.2 * centre["age"] - 0.7 * (centre["cohort"] - 1950)
    for axis in grid.axes:
        assert_allclose(second_differences(grid, axis) @ plane, 0, atol=1e-9)


def test_second_differences_vanish_on_little_else(grid):
    stacked = sparse.vstack([second_differences(grid, axis) for axis in grid.axes]).toarray()
    # On rectangles the product of the two axes is free as well.
    assert grid.n_cells - np.linalg.matrix_rank(stacked) == (3 if grid.is_triangular else 4)


def test_second_differences_measure_curvature_on_unequal_widths():
    grid = GRIDS["unequal"]
    median_width = 5
    assert_allclose(second_differences(grid, "age") @ (grid.centroids()["age"] / median_width) ** 2, 2)


def test_a_gap_is_bridged_along_its_line():
    grid = Grid.complete({"age": range(6), "period": [2000, 2001]})
    observed = np.array([True, False, False, True, False])
    assert as_set(observed_neighbours(grid, "age", observed)) == {(0, 3)}
    assert as_set(observed_neighbours(grid, "period", observed)) == set()


def test_bridges_join_observed_cells_and_keep_direct_neighbours(grid):
    observed = np.random.default_rng(1).random(grid.n_cells) < 0.6
    for axis in grid.axes:
        pairs = observed_neighbours(grid, axis, observed)
        assert observed[np.concatenate(pairs)].all()
        assert (grid.index[axis][pairs.second] > grid.index[axis][pairs.first]).all()
        assert as_set(pairs) >= {(a, b) for a, b in as_set(neighbours(grid, axis)) if observed[[a, b]].all()}


def test_interaction_blocks_cancel_the_effect_of_each_axis(grid):
    blocks, signs = interaction_blocks(grid)[0]
    assert len(blocks) == (grid.shape[0] - 1) * (grid.shape[1] - 1)
    effects = np.random.default_rng(2).normal(size=20)
    additive = sum(effects[grid.index[axis] + shift] for shift, axis in enumerate(grid.axes))
    assert_allclose(additive[blocks] @ signs, 0, atol=1e-12)


@pytest.mark.parametrize("plane", ["age-period", "age-cohort", "period-cohort"])
def test_interaction_blocks_of_squares_cancel_the_third_axis_too(plane):
    grid = Grid.complete(dict(zip(plane.split("-"), (range(6), range(7)), strict=True)))
    blocks, signs = interaction_blocks(grid)[1]
    additive = sum(np.sin(k + values**2) for k, values in enumerate(grid.coordinates().values()))
    assert len(blocks) == 3 * 4
    assert_allclose(additive[blocks] @ signs, 0, atol=1e-12)

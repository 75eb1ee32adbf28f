from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from apcreg import DataError, LexisTable, datasets

PLANES = ["age-period", "age-cohort", "period-cohort"]


@pytest.fixture(scope="module")
def triangles(tabulate_diabetes):
    return tabulate_diabetes(age=5, period=5, triangles=True, by="sex")


@pytest.fixture(scope="module")
def squares():
    data = datasets.load("bladder_it")
    return LexisTable.from_frame(data, events="cases", exposure="person_years", age="age", period="period")


@pytest.fixture(scope="module")
def abridged():
    events = np.arange(1.0, 6)[:, None]
    return LexisTable.from_arrays(events, 10 * events, age=[0, 1, 5, 10, 15, np.inf], period=[2000, 2005])


class TestReparametrize:
    @pytest.mark.parametrize("plane", PLANES)
    def test_triangles_move_exactly(self, triangles, tabulate_diabetes, plane, assert_same_cells):
        moved = triangles.reparametrize(plane)
        assert (moved.plane, moved.n_people) == (plane, 10_000)
        assert_same_cells(moved, tabulate_diabetes(**dict.fromkeys(plane.split("-"), 5), by="sex"))

    def test_a_square_goes_to_the_cohort_centred_on_it(self, squares, assert_same_cells):
        frame = squares.to_frame()
        expected = frame.assign(period=frame["period"] - frame["age"] - 2.5).rename(
            columns={"period": "cohort"}
        )
        sheared = squares.reparametrize("age-cohort")
        assert sheared.n_cells == squares.n_cells
        assert_same_cells(sheared, expected)

    @pytest.mark.parametrize(("start", "second", "third"), list(permutations(PLANES)))
    def test_shears_round_trip(self, start, second, third):
        events = np.arange(1.0, 13).reshape(3, 4)
        starts = {"age": 40, "period": 1993, "cohort": 1931}
        breaks = {
            name: starts[name] + 2 * np.arange(n + 1)
            for name, n in zip(start.split("-"), (3, 4), strict=True)
        }
        table = LexisTable.from_arrays(events, events**2, **breaks)
        there = table.reparametrize(second)
        assert_frame_equal(there.reparametrize(start).to_frame(), table.to_frame())
        assert_frame_equal(there.reparametrize(third).reparametrize(start).to_frame(), table.to_frame())

    def test_its_own_plane_needs_no_common_width(self, abridged):
        assert_frame_equal(abridged.reparametrize("age-period").to_frame(), abridged.to_frame())

    def test_refusals_say_why(self, abridged, squares):
        with pytest.raises(DataError, match="widths are 1, 4, 5, inf for age and 5 for period"):
            abridged.reparametrize("age-cohort")
        with pytest.raises(DataError, match="'cohort-age' is not known.*'age-cohort'"):
            squares.reparametrize("cohort-age")


class TestCoarsen:
    def test_a_width_counts_from_the_first_edge_and_keeps_the_remainder(self, squares, assert_same_cells):
        coarse, frame = squares.coarsen(age=15, period=10), squares.to_frame()
        assert_array_equal(coarse.breaks["age"], [25, 40, 55, 70, 80])
        frame["age"] -= (frame["age"] - 25) % 15
        frame["period"] -= (frame["period"] - 1955) % 10
        assert_same_cells(coarse, frame.groupby(["age", "period"], as_index=False).sum())

    @pytest.mark.parametrize(
        ("age", "breaks", "events"),
        [
            (5, [0, 5, 10, 15, np.inf], [3, 3, 4, 5]),
            (10, [0, 10, 15, np.inf], [6, 4, 5]),
            ([0, 5, np.inf], [0, 5, np.inf], [3, 12]),
            ([1, 10], [1, 10], [5]),
        ],
    )
    def test_unequal_and_open_intervals(self, abridged, age, breaks, events):
        coarse = abridged.coarsen(age=age)
        assert_array_equal(coarse.breaks["age"], breaks)
        assert_array_equal(coarse.events, events)
        assert coarse.dropped["events"].sum() == 15 - sum(events)

    @pytest.mark.parametrize(
        ("age", "breaks"),
        [
            (range(0, 121, 20), [25, 40, 60, 80]),
            ([0, 50, 200], [25, 50, 80]),
            ([25, 50, np.inf], [25, 50, np.inf]),
            ([25, 50, 80, np.inf], [25, 50, 80]),
        ],
    )
    def test_breaks_claim_no_ages_that_the_table_lacks(self, squares, age, breaks):
        coarse = squares.coarsen(age=age)
        assert_array_equal(coarse.breaks["age"], breaks)
        assert coarse.events.sum() == 42_531

    @pytest.mark.parametrize(
        "axes",
        [
            {"age": 15, "period": 15},
            {"age": [40, 50, 60], "period": [1990, 2000, 2010]},
            {"age": 665, "period": 665},
        ],
    )
    def test_triangles_equal_those_tabulated_directly(
        self, triangles, tabulate_diabetes, axes, assert_same_cells
    ):
        direct = tabulate_diabetes(**axes, triangles=True, by="sex")
        assert_same_cells(triangles.coarsen(**axes), direct)

    @pytest.mark.parametrize(
        ("axes", "message"),
        [
            ({"age": 7}, "age 32 would cut an interval"),
            ({"age": [25, 42, 80]}, "age 42 would cut an interval"),
            ({"age": 1}, "narrower"),
            ({"age": -5}, "positive"),
            ({"age": [90, 100]}, "leave nothing"),
            ({"cohort": 10}, "no cohort axis"),
            ({}, "at least one"),
        ],
    )
    def test_refusals(self, squares, axes, message):
        with pytest.raises(DataError, match=message):
            squares.coarsen(**axes)

    @pytest.mark.parametrize(
        ("axes", "message"),
        [
            ({"age": 10}, "one width for age and period"),
            ({"age": 10, "period": 15}, "one width for age and period"),
            ({"age": 7, "period": 7}, "would cut"),
            ({"age": 20, "period": [1993, 2013]}, "period 1993 would cut"),
        ],
    )
    def test_refusals_on_triangles(self, triangles, axes, message):
        with pytest.raises(DataError, match=message):
            triangles.coarsen(**axes)


class TestRestrict:
    def test_the_rest_is_listed(self, squares, assert_same_cells):
        part = squares.restrict(age=(40, 60), period=(1965, None))
        assert_same_cells(part, squares.to_frame().query("40 <= age < 60 and period >= 1965"))
        assert part.dropped["rows"].tolist() == [55 - 12]
        assert part.events.sum() + part.dropped["events"].sum() == 42_531
        assert_allclose(part.exposure.sum() + part.dropped["exposure"].sum(), squares.exposure.sum())

    def test_limits_beyond_the_table_cut_nothing(self, abridged):
        assert_frame_equal(
            abridged.restrict(age=(-5, np.inf), period=(0, 3000)).to_frame(), abridged.to_frame()
        )

    def test_triangles_are_cut_along_cohorts(self, triangles, assert_same_cells):
        part = triangles.restrict(cohort=(1930, 1940))
        assert_same_cells(part, triangles.to_frame().query("1930 <= cohort < 1940"))
        # No interval is left without a cell.
        assert_array_equal(part.breaks["age"], np.arange(55, 81, 5))

    @pytest.mark.parametrize(
        ("age", "message"),
        [
            ((42, 60), "42 would cut"),
            ((60, 40), "leaves nothing"),
            ((80, 90), "runs from 25 to 80"),
            (40, "takes a range"),
            (([25, 30], 50), "takes a range"),
            (("25", "50"), "takes a range"),
        ],
    )
    def test_refusals(self, squares, age, message):
        with pytest.raises(DataError, match=message):
            squares.restrict(age=age)

    def test_ranges_that_do_not_meet_are_refused(self, triangles):
        with pytest.raises(DataError, match="No cell"):
            triangles.restrict(age=(0, 10), cohort=(1900, 1910))


@pytest.mark.parametrize(
    ("age", "period", "advice"),
    [
        (range(40, 70, 5), [1943, 1948, 1953, 1958, 1960], "restrict(period=(1943, 1958))"),
        (
            [0, 1, 5, 10, 15, np.inf],
            range(2000, 2013),
            "restrict(age=(0, 15), period=(2000, 2010)).coarsen(age=5, period=5)",
        ),
    ],
)
def test_the_advice_for_making_squares_works(age, period, advice):
    counts = np.ones((len(age) - 1, len(period) - 1))
    table = LexisTable.from_arrays(counts, counts, age=age, period=period)
    with pytest.raises(DataError) as error:
        table.reparametrize("age-cohort")
    assert f"Use {advice} first" in str(error.value)
    assert eval(f"table.{advice}").reparametrize("age-cohort").plane == "age-cohort"

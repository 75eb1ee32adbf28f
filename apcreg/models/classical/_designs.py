"""The named designs: which axes are curved, which only slope, and which nest in which."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from apcreg._typing import Mask
from apcreg.models.classical._levels import Levels


class Shape(NamedTuple):
    curved: tuple[str, ...]
    linear: tuple[str, ...]
    title: str

    @property
    def axes(self) -> tuple[str, ...]:
        return self.curved + self.linear

    def nests_in(self, other: "Shape") -> bool:
        """Any two axes span the slope of the third."""
        has_slopes = len(other.axes) > 1 or set(self.axes) <= set(other.axes)
        return has_slopes and set(self.curved) <= set(other.curved)


DESIGNS = {
    "APC": Shape(("age", "period", "cohort"), (), "age-period-cohort"),
    "AP": Shape(("age", "period"), (), "age-period"),
    "AC": Shape(("age", "cohort"), (), "age-cohort"),
    "PC": Shape(("period", "cohort"), (), "period-cohort"),
    "Ad": Shape(("age",), ("cohort",), "age-drift"),
    "Pd": Shape(("period",), ("age",), "period-drift"),
    "Cd": Shape(("cohort",), ("age",), "cohort-drift"),
    "A": Shape(("age",), (), "age"),
    "P": Shape(("period",), (), "period"),
    "C": Shape(("cohort",), (), "cohort"),
    "t": Shape((), ("age", "cohort"), "linear plane"),
    "tA": Shape((), ("age",), "age trend"),
    "tP": Shape((), ("period",), "period trend"),
    "tC": Shape((), ("cohort",), "cohort trend"),
    "1": Shape((), (), "constant"),
}
SEQUENTIAL = "AC-P"
CARSTENSEN = {
    "ACP": DESIGNS["APC"],
    SEQUENTIAL: Shape(("age", "cohort", "period"), (), "age-cohort, then period"),
}
SHAPES = DESIGNS | CARSTENSEN


def single_axes(levels: Mapping[str, Levels], used: Mask) -> list[str]:
    """The axes on which the cells in use do not vary."""
    return [axis for axis, level in levels.items() if len(np.unique(level.of_cell[used])) < 2]


def why_not(design: str, levels: Mapping[str, Levels], observed: Mask) -> str:
    """The reason that a design does not exist on the cells with exposure; empty if it does."""
    axes, single = SHAPES[design].axes, single_axes(levels, observed)
    for axis in single:
        if axis in axes:
            return f"it needs two {axis}s and the table has one"
    if single and len(axes) > 1:
        first, second = (axis for axis in levels if axis != single[0])
        return f"with one {single[0]}, {first} and {second} cannot be told apart"
    return ""

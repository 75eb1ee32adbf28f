"""What a map shows. This module loads no matplotlib, so results can describe their maps."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from apcreg._typing import Floats, Ints, Mask
from apcreg.lexis._grid import Grid


class Mark(NamedTuple):
    """Cells that a label points to."""

    cells: Mask
    text: str


class Layer(NamedTuple):
    """A value for each cell of a grid; NaN leaves the cell blank.

    ``scale`` says how values become colours:

    - ``"log"``: rates, from the lowest to the highest. A rate of 0 is grey.
    - ``"ratio"``: a log scale, symmetric about 1.
    - ``"change"``: a linear scale, symmetric about 0, which a few extreme cells do not stretch.
    - ``"residual"``: the same, and at least from -3 to 3.
    """

    grid: Grid
    values: Floats
    label: str  # of the colour bar
    scale: str = "log"
    regions: Ints | None = None  # drawn as borders and numbers; -1 for a cell in none
    faded: Mask | None = None  # cells to hatch, such as those whose limits include no effect
    overlay: Callable[[Any, str | None], None] | None = None  # draws the rest, given the axes and the plane
    marks: Sequence[Mark] = ()  # the most important first
    note: str = ""  # set small, under the map

"""How much more the counts of a table vary than Poisson counts would."""

from apcreg._typing import Floats
from apcreg.lexis._grid import Grid
from apcreg.lexis._neighbours import interaction_blocks
from apcreg.solver._dispersion import Dispersion, estimate_dispersion


def dispersion_of_cells(grid: Grid, events: Floats, exposure: Floats) -> Dispersion:
    """From contrasts of neighbouring cells, so it rests on no fit."""
    first, *others = (estimate_dispersion(events, exposure, *kind) for kind in interaction_blocks(grid))
    # Structure can only raise an estimate, and each kind of block is blind to some of it.
    return min([first, *(other for other in others if other.is_clearly_below(first))])

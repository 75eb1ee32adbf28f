"""What a forecasting method returns."""

from dataclasses import dataclass

from apcreg._typing import Floats
from apcreg.forecasting.future._paths import Paths

# With 2,000 draws the simulation error of a 95% limit is about 3% of its distance from the forecast.
N_DRAWS = 2_000
SEED = 0


@dataclass(frozen=True, eq=False)
class Projection:
    """A method's forecast for the rows of a ``Future``.

    Attributes
    ----------
    hazard : ndarray
        The point forecast of each row.
    draws : ndarray or None
        Seeded joint draws of the log hazard, as draws x rows, with any extra-Poisson noise but without
        the Poisson variation of counts. None for a method that has no limits.
    notes, doubts : tuple of str
        Sentences on what was assumed, and on what the user must be warned of.
    paths : Paths or None
        Its ``draws(rng, count)`` gives fresh draws like those, but without any offset.
    """

    hazard: Floats
    draws: Floats | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    paths: Paths | None = None

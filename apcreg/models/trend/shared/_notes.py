"""What a user should know about a shared trend."""

from apcreg._errors import ConvergenceWarning
from apcreg.models.trend._notes import cautions
from apcreg.models.trend.shared._fit import SharedFit

SHRUNKEN = (
    "Each population's hazard is the common trend times a deviation, which is drawn towards 1 the more, the "
    "fewer events there are and the more alike the populations are."
)


def shared_cautions(fit: SharedFit) -> list[tuple[str, type[Warning]]]:
    found = cautions(fit.common)
    if not all(layer.fit.converged for layer in fit.layers):
        message = (
            "The deviations from the common trend did not converge, so their figures may be wrong. Look for "
            "a population with mistyped counts or exposure, or fit the strata apart."
        )
        found.append((message, ConvergenceWarning))
    return found

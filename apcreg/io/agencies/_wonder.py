"""CDC WONDER, whose footnotes say whether it left out the rows with few or no events."""

import math
import re

from apcreg._errors import DataWarning, warn
from apcreg.io._names import is_derived
from apcreg.io._source import Source


def warn_of_hidden_rows(source: Source, shares_people: bool) -> None:
    hidden = re.findall(r"Show (?:Suppressed|Zero Values): False", source.sheet.footnotes)
    # A cause without events adds nothing to a population that is there already.
    hidden = [setting for setting in hidden if not (shares_people and "Zero" in setting)]
    if not hidden:
        return
    data = source.data
    groups = [
        x for x in data if x != "Notes" and not is_derived(x, data) and x not in source.columns.values()
    ]
    if len(data) < math.prod(data[name].nunique() for name in groups):
        effect = "the sums lack their events" if shares_people else "the rates are biased upward"
        warn(
            f"The export was made with {hidden[0]!r} and lacks some cells. They are those with few or no "
            f"events, so {effect}. Export again, showing zero and suppressed values.",
            DataWarning,
        )

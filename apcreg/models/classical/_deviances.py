"""The analysis of deviance of the named designs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from apcreg.models.classical._designs import DESIGNS
from apcreg.models.classical._results import APCResults


def deviance_table(
    fits: Mapping[str, APCResults], larger: APCResults, reasons: Mapping[str, str], has_estimated_scale: bool
) -> pd.DataFrame:
    """``larger`` brings the scale; ``reasons`` says why each design without a fit has none."""
    rows = {
        name: (fit.deviance, fit.df_resid, -2 * fit.llf / larger.scale + 2 * fit.edf)
        for name, fit in fits.items()
    }
    table = pd.DataFrame(list(rows.values()), list(rows), ["deviance", "df_resid", "aic"])
    table = table.reindex(pd.Index(list(DESIGNS), name="design"))

    # With one age, period or cohort there is one time scale, and every smaller design is nested.
    shape, notes, is_reduced = DESIGNS[str(larger.design)], dict(reasons), "APC" not in fits
    nested = [name != larger.design and (is_reduced or DESIGNS[name].nests_in(shape)) for name in table.index]
    df = table["df_resid"] - larger.df_resid
    df = df.where((df >= 0) & np.array(nested))
    ratio = ((table["deviance"] - larger.deviance).clip(lower=0) / larger.scale).where(df > 0)
    if has_estimated_scale:
        table = table.assign(F=ratio / df, df=df, pvalue=fdtrc(df, larger.df_resid, ratio / df))
    else:
        table = table.assign(lr=ratio, df=df, pvalue=chdtrc(df, ratio))

    notes |= dict.fromkeys(table.index[df == 0], f"the same fit as {larger.design} on this table")
    notes |= {name: "did not converge" for name, fit in fits.items() if not fit.converged}
    if is_reduced:
        notes[str(larger.design)] = notes[str(larger.design)] or "the tests are against this design"
    return table.assign(note=pd.Series(notes)) if any(notes.values()) else table

"""The embedded data sets."""

from importlib import resources

import pandas as pd

from apcreg._errors import check_choice

_CREDITS = {
    "testis_dk": "Danish Cancer Registry; testisDK",
    "lung_dk": "Danish Cancer Registry and Statistics Denmark; lungDK",
    "diabetes_dk": "Danish National Board of Health; DMlate",
    "bladder_it": "Bladder cancer mortality in Italy; blcaIT",
}


def load(name: str) -> pd.DataFrame:
    """Load an embedded data set.

    All four come from the R package Epi (Carstensen et al., GPL-2), whose terms apply to them.

    Parameters
    ----------
    name : str
        ``"testis_dk"``: testis cancer in Denmark, 1943-96, by single ages and years (Danish Cancer Registry).

        ``"lung_dk"``: lung cancer in Danish men, on five-year triangles (Danish Cancer Registry and
        Statistics Denmark).

        ``"diabetes_dk"``: 10,000 people followed from a diagnosis of diabetes, with dates jittered by the
        publisher (Danish National Board of Health).

        ``"bladder_it"``: deaths from bladder cancer in Italian men, 1955-79, on five-year squares.

    Returns
    -------
    DataFrame
        Axis columns hold lower edges. ``attrs["credit"]`` names the source.
    """
    check_choice("name", name, _CREDITS)
    with (resources.files("apcreg.datasets") / "data" / f"{name}.csv").open("rb") as file:
        data = pd.read_csv(file)
    data.attrs["credit"] = f"{_CREDITS[name]} in the R package Epi (Carstensen et al., GPL-2)"
    return data

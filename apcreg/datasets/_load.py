"""The embedded data sets."""

from importlib import resources

import pandas as pd

from apcreg._errors import check_choice

_EPI = "in the R package Epi (Carstensen et al., GPL-2)"
_POPEPI = "in the R package popEpi (Finnish Cancer Registry, MIT)"
_CREDITS = {
    "testis_dk": f"Danish Cancer Registry; testisDK {_EPI}",
    "lung_dk": f"Danish Cancer Registry and Statistics Denmark; lungDK {_EPI}",
    "diabetes_dk": f"Danish National Board of Health; DMlate {_EPI}",
    "bladder_it": f"Bladder cancer mortality in Italy; blcaIT {_EPI}",
    "sire": f"Simulated rectal cancer in Finnish women; sire {_POPEPI}",
    "popmort": f"Mortality in Finland; popmort {_POPEPI}",
}


def load(name: str) -> pd.DataFrame:
    """Load an embedded data set.

    The first four come from the R package Epi (Carstensen et al., GPL-2), and the last two from popEpi
    (Finnish Cancer Registry, MIT). Their terms apply.

    Parameters
    ----------
    name : str
        ``"testis_dk"``: testis cancer in Denmark, 1943-96, by single ages and years (Danish Cancer Registry).

        ``"lung_dk"``: lung cancer in Danish men, on five-year triangles (Danish Cancer Registry and
        Statistics Denmark).

        ``"diabetes_dk"``: 10,000 people followed from a diagnosis of diabetes, with dates jittered by the
        publisher (Danish National Board of Health).

        ``"bladder_it"``: deaths from bladder cancer in Italian men, 1955-79, on five-year squares.

        ``"sire"``: 8,243 simulated Finnish women with rectal cancer, followed to the end of 2012. ``status``
        is 0 for the living, 1 for a death from the cancer and 2 for another death.

        ``"popmort"``: Finland's deaths per person-year, 1951-2013, by ``sex`` (1 is female) and single ages.

    Returns
    -------
    DataFrame
        Axis columns hold lower edges. ``attrs["credit"]`` names the source.
    """
    check_choice("name", name, _CREDITS)
    with (resources.files("apcreg.datasets") / "data" / f"{name}.csv").open("rb") as file:
        data = pd.read_csv(file)
    data.attrs["credit"] = _CREDITS[name]
    return data

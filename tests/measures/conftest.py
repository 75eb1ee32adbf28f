import pytest

import apcreg


@pytest.fixture(scope="session")
def testis():
    return apcreg.LexisTable.from_frame(
        apcreg.datasets.load("testis_dk"), events="cases", exposure="person_years", age="age", period="period"
    )


@pytest.fixture(scope="session")
def lung():
    return apcreg.LexisTable.from_frame(
        apcreg.datasets.load("lung_dk"),
        events="cases",
        exposure="person_years",
        age="age",
        period="period",
        cohort="cohort",
    )

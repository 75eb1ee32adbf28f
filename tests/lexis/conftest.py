import pandas as pd
import pytest

from apcreg import LexisTable, datasets


@pytest.fixture(scope="session")
def diabetes():
    return datasets.load("diabetes_dk")


@pytest.fixture(scope="session")
def tabulate_diabetes(diabetes):
    """``from_records`` by age since birth, on all of diabetes_dk or on the records given."""

    def tabulate(data=diabetes, **options):
        columns = {"origin": "birth", "entry": "diagnosis", "exit": "exit", "event": "dead"}
        return LexisTable.from_records(data, **(columns | options))

    return tabulate


@pytest.fixture(scope="session")
def assert_same_cells():
    """Compare the cells that hold anything, whatever empty cells surround them."""

    def occupied(table):
        frame = table if isinstance(table, pd.DataFrame) else table.to_frame()
        frame = frame[frame["exposure"] > 0]
        return frame.sort_values(list(frame.columns[:-2])).reset_index(drop=True)

    def check(ours, theirs, atol=1e-7):
        pd.testing.assert_frame_equal(occupied(ours), occupied(theirs), check_dtype=False, rtol=0, atol=atol)

    return check

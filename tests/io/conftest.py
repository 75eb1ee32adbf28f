import warnings
from pathlib import Path

import pytest

from apcreg import DataWarning, read_records, read_table

CASES = Path(__file__).parents[1] / "data" / "cases"


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write_file(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def load(write):
    """Read files, each given as its text or as the name of a case. Return the table and its warnings."""

    def path(content, name):
        return write(content, name) if "\n" in content else CASES / content

    def load_files(events, people=None, /, **options):
        if people is not None:
            options["exposure"] = path(people, "people.csv")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error")
            warnings.simplefilter("always", DataWarning)
            table = (read_records if "origin" in options else read_table)(path(events, "data.csv"), **options)
        return table, " ".join(str(warning.message) for warning in caught)

    return load_files

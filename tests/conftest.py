"""Fixtures shared by all tests, and the guard that CHOLMOD was exercised."""

import importlib
import os
import re
import sys
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    # The first depends on the machine's load; our fixtures hold no state between examples.
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")

REQUIRE_CHOLMOD = os.environ.get("APCREG_REQUIRE_CHOLMOD", "") not in ("", "0")
PASSED_ON_CHOLMOD = []


@pytest.fixture(scope="module", params=["cholmod", "scipy"])
def backend(request):
    """Each Cholesky back end in turn, for ``fit(backend=backend)``."""
    if request.param == "cholmod":
        try:
            importlib.import_module("sksparse.cholmod")
        except ImportError as error:
            stop = pytest.fail if REQUIRE_CHOLMOD else pytest.skip
            stop(f"CHOLMOD is not available ({error}). Run `make cholmod`.")
    return request.param


@pytest.fixture(scope="session")
def data_dir():
    """The folder of numbers computed by other programs."""
    return Path(__file__).parent / "data"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def pytest_runtest_logreport(report):
    if report.when == "call" and report.passed and re.search(r"[\[-]cholmod[\]-]", report.nodeid):
        PASSED_ON_CHOLMOD.append(report.nodeid)


def _missed_cholmod(config):
    """The main process hears of every test; a worker of xdist only of its own."""
    return REQUIRE_CHOLMOD and not hasattr(config, "workerinput") and not PASSED_ON_CHOLMOD


def pytest_sessionfinish(session):
    if _missed_cholmod(session.config) and session.exitstatus == pytest.ExitCode.OK:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter, config):
    if _missed_cholmod(config):
        terminalreporter.write_line("FAILED: APCREG_REQUIRE_CHOLMOD is set, but no test passed on CHOLMOD.")

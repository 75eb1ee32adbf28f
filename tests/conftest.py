"""Fixtures shared by all tests, and the guard that CHOLMOD was exercised."""

import importlib
import os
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
PASSED_ON_CHOLMOD = pytest.StashKey[bool]()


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


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    on_cholmod = hasattr(item, "callspec") and item.callspec.params.get("backend") == "cholmod"
    if on_cholmod and report.when == "call" and report.passed:
        item.config.stash[PASSED_ON_CHOLMOD] = True
    return report


def _missed_cholmod(config):
    return REQUIRE_CHOLMOD and PASSED_ON_CHOLMOD not in config.stash


def pytest_sessionfinish(session):
    if _missed_cholmod(session.config) and session.exitstatus == pytest.ExitCode.OK:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter, config):
    if _missed_cholmod(config):
        terminalreporter.write_line("FAILED: APCREG_REQUIRE_CHOLMOD is set, but no test passed on CHOLMOD.")

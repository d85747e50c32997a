import os
import re
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from spotflow.errors import InputError
from spotflow.network.libraries import find_library
from spotflow.transport.msx.binding import msx_library

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and would pass that on to the runs that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

REFERENCE = Path(os.environ.get("SPOTFLOW_REFERENCE_DATA") or Path(__file__).parents[2] / "shared" / "data")


@pytest.fixture(scope="session")
def reference():
    """The folder of the original toolkit's files, which cannot be shipped with the project."""
    if not REFERENCE.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "TEVA-SPOT's reference files are absent. Name their folder in SPOTFLOW_REFERENCE_DATA."
        )
    return REFERENCE


@pytest.fixture(scope="session")
def epanet_2_3():
    if (found := find_library("2.3")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("EPANET 2.3 is not installed")
    return found


@pytest.fixture(scope="session")
def msx():
    try:
        msx_library()
    except InputError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Apple silicon has no legacy engine, which many tests reach as the default of TEVA-SPOT's commands."""
    report = yield
    refused = report.failed and re.search(r"no EPANET 2\.0 library|needs EPANET 2\.0", report.longreprtext)
    if refused and not find_library("2.0"):
        report.outcome = "skipped"
        report.longrepr = str(item.path), item.location[1], "wntr has no EPANET 2.0 for this machine"
    return report

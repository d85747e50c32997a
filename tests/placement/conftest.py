import pytest

from spotflow.formats.impact.file import read_impacts


@pytest.fixture(scope="session")
def net3(reference):
    """The original toolkit's impacts for the manual's example."""
    folder = reference / "net3"
    files = {measure: folder / f"Net3_{measure}.impact" for measure in ("ec", "mc", "nfd", "dec")}
    return read_impacts(files, folder / "Net3.nodemap")

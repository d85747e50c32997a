import warnings

import pytest

from spotflow.errors import InputError, InputWarning


@pytest.fixture(autouse=True)
def _no_stray_warnings():
    """A test that expects a warning says so."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        yield


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, exactly as given."""

    def save(content, name="input"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def faults():
    """The (line, cause) of each fault that a reader raises."""

    def faults(read, *arguments, **options):
        with pytest.raises(InputError) as caught:
            read(*arguments, **options)
        return [(fault.line, fault.cause) for fault in caught.value.faults]

    return faults


@pytest.fixture(scope="session")
def scratch(tmp_path_factory):
    """A folder that outlives Hypothesis's examples."""
    return tmp_path_factory.mktemp("formats")

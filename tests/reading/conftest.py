from tests.formats.conftest import _no_stray_warnings, faults, save  # noqa: F401

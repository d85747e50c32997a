"""Contaminant sensor placement for water distribution networks.

The names in `__all__` are the public API. They load on first use, so that the command line starts quickly.
Start with `workflow/run.py`, which takes a study through its plan.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from spotflow.errors import InputError, InputWarning, SpotflowError
from spotflow.version import __version__

if TYPE_CHECKING:
    from spotflow.api import Impacts, Placement, Results, Study, Trace, from_chama, read_impacts, run, trace

__all__ = [
    "Impacts",
    "InputError",
    "InputWarning",
    "Placement",
    "Results",
    "SpotflowError",
    "Study",
    "Trace",
    "__version__",
    "from_chama",
    "read_impacts",
    "run",
    "trace",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'spotflow' has no attribute '{name}'")
        from spotflow import api

        return getattr(api, name)

    def __dir__() -> list[str]:
        return __all__

"""Compile the kernels of the solvers and of the impact files in another process, while a run simulates.

Numba compiles under one lock, so a thread would gain nothing. The process solves and prints a small table,
which leaves the machine code in the kernels' cache.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from spotflow.data.table import ImpactTable
from spotflow.files import scratch_folder
from spotflow.kernels.cache import is_compiled, kernel_folder
from spotflow.placement.backends.child import running
from spotflow.workflow.resources import Resources
from spotflow.workflow.status import StepStatus

_INCIDENTS = 60
_NODES = 30
_WITNESSES = 6


@contextlib.contextmanager
def warming_up(resources: Resources, statuses: Sequence[StepStatus]) -> Iterator[Resources]:
    """Give the resources for a run of these steps. The process, if one pays, ends with the block."""
    to_run = {status.step.kind for status in statuses if not status.cached}
    with contextlib.ExitStack() as cleanup:
        if {"simulate", "place"} <= to_run and resources.jobs > 1 and _is_lacking():
            with contextlib.suppress(OSError):  # the run can compile them itself
                folder = cleanup.enter_context(scratch_folder())
                child = cleanup.enter_context(running(__name__, folder))
                resources = replace(resources, compiler=child)
        yield resources


def _is_lacking() -> bool:
    return not is_compiled("place") and kernel_folder(__name__) is not None


def _table() -> ImpactTable:
    """Make a table whose best sensors take both a search and a proof."""
    random = np.random.default_rng(0)
    witness = np.concatenate([random.permutation(_NODES)[:_WITNESSES] for _ in range(_INCIDENTS)])
    harm = random.random((_INCIDENTS, _WITNESSES)).cumsum(axis=1)
    return ImpactTable(
        nodes=tuple(map(str, range(_NODES))),
        indptr=np.arange(_INCIDENTS + 1) * _WITNESSES,
        witness=witness,
        seconds=np.tile(np.arange(_WITNESSES), _INCIDENTS),
        values={"ec": harm.ravel()},
        undetected={"ec": harm[:, -1] + 1},
        end=np.full(_INCIDENTS, _WITNESSES),
        weights=np.ones(_INCIDENTS),
    )


def _compile() -> None:
    from spotflow.formats.impact.file import impact_text
    from spotflow.placement.problem import Goal, Problem
    from spotflow.placement.solve import solve

    table = _table()
    solve(table, Problem(Goal.parse("ec"), ((Goal.parse("ns"), 3),)), "mip")
    list(impact_text(table, "ec", 0))


if __name__ == "__main__":
    _compile()

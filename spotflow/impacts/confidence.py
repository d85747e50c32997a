"""Detection confidence: no witness counts until the contaminant has reached enough nodes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spotflow.data.arrays import offsets
from spotflow.data.incidents import Incidents
from spotflow.impacts.traces import Traces


def confirmed(traces: Traces, incidents: Incidents, confidence: int, node_count: int) -> Traces:
    """The sources and the first `confidence` other nodes all witness when the last of those does.

    An incident that reaches fewer has no witness.
    """
    owner = np.repeat(np.arange(len(traces)), np.diff(traces.indptr))
    other = ~np.isin(owner * node_count + traces.witness, incidents.owner * node_count + incidents.node)
    so_far = offsets(other)
    deciding = other & (so_far[1:] - so_far[traces.indptr[owner]] == confidence)
    alarm = np.full(len(traces), -1)
    alarm[owner[deciding]] = traces.step[deciding]
    step = np.maximum(traces.step * other, alarm[owner]).astype(traces.step.dtype)
    rows = np.lexsort((traces.witness, step, owner))
    rows = rows[alarm[owner[rows]] >= 0]
    indptr = offsets(np.diff(traces.indptr) * (alarm >= 0))
    return replace(traces, indptr=indptr, witness=traces.witness[rows], step=step[rows])

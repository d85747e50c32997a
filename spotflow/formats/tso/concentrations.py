"""One incident's concentrations as a TSO or an ERD holds them: checked, and in runs."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from spotflow.data.arrays import Floats, Ints
from spotflow.errors import Fault, InputError
from spotflow.reading.binary import Cursor, fault_at

Concentrations = tuple[Ints, NDArray[np.float32]]
"""The contaminated nodes of an incident, in rising order, and their concentrations by [node, step]."""
Shape = tuple[int, int]
"""The counts of nodes and of steps."""


def read_count(cursor: Cursor, name: str, most: int, kind: str = "nodes") -> int:
    count = int(cursor.array("<i4", 1, name)[0])
    if not 0 <= count <= most:
        raise cursor.fault(f"{name} claims {count:,} contaminated {kind}, of {most:,} in the network")
    return count


def read_runs(cursor: Cursor, name: str, count: int, steps: int, end: int) -> Concentrations:
    """Indices from 1, and their values. The runs start at the cursor, and may not pass byte `end`."""
    from spotflow.formats.tso.run_coding import decode_runs

    words = cursor.array("<u2", max(end - cursor.offset, 0) // 2, name)
    indices, values = np.empty(count, np.int64), np.zeros((count, steps), np.float32)
    sound, used = decode_runs(words, indices, values.view(np.uint16))
    if sound < count:
        cause = f"the runs of {name} do not fit its {steps} steps and {words.nbytes:,} bytes"
        raise fault_at(cursor.path, cursor.last + 2 * used, cause)
    cursor.file.seek(cursor.last + 2 * used)
    return indices, values


def check_end(cursor: Cursor, name: str, end: int) -> None:
    if cursor.offset != end:
        raise fault_at(cursor.path, cursor.offset, f"{name} ends here, but its index says at byte {end}")


def checked(cursor: Cursor, name: str, found: Concentrations, node_count: int) -> Concentrations:
    """From what was read last, whose indices count from 1."""
    nodes, values = _in_node_order(found[0] - 1, found[1])
    if not _distinct(nodes, node_count):
        raise cursor.fault(f"{name} has a node index that is repeated, or not from 1 to {node_count}")
    if not np.isfinite(values).all():
        raise cursor.fault(f"{name} has a concentration that is not a finite number")
    return nodes, values


def stored(path: Path, name: str, nodes: Ints, values: Floats, shape: Shape) -> Concentrations:
    """As they are written: only the nodes that are ever above 0, counted from 1, in single precision."""
    if values.shape != (len(nodes), shape[1]):
        raise ValueError(f"{name} has concentrations of shape {values.shape}, not [nodes, steps]")
    with np.errstate(over="ignore"):
        nodes, single = _in_node_order(np.asarray(nodes, np.int64), np.asarray(values, np.float32))
    if not _distinct(nodes, shape[0]):
        raise ValueError(f"{name} has a node that is repeated, or not in the network")
    if not np.isfinite(single).all():
        cause = f"{name} has a concentration that this format's 32-bit floats cannot hold"
        raise InputError(Fault(cause, path, hint="Give the strengths in another unit."))
    wet = single.any(axis=1)
    return nodes[wet] + 1, np.ascontiguousarray(single[wet])


def to_runs(path: Path, name: str, indices: Ints, values: NDArray[np.float32]) -> bytes:
    from spotflow.formats.tso.run_coding import MOST_RUNS, encode_runs

    words = np.empty(3 * (values.size + len(indices)), np.uint16)
    if (used := encode_runs(indices, values, values.view(np.uint16), words)) < 0:
        raise too_large(path, name, f"{MOST_RUNS:,} runs a node")
    return words[:used].tobytes()


def too_large(path: Path, name: str, limit: str = "2 GB") -> InputError:
    cause = f"{name} is too large for this format, which holds {limit}"
    return InputError(Fault(cause, path, hint="Use a longer report step or a shorter duration."))


def _in_node_order(nodes: Ints, values: NDArray[np.float32]) -> Concentrations:
    if (np.diff(nodes) > 0).all():
        return nodes, values
    order = np.argsort(nodes)
    return nodes[order], values[order]


def _distinct(nodes: Ints, node_count: int) -> bool:
    """Whether sorted positions are all different, and within the network."""
    return bool((np.diff(nodes, prepend=-1, append=node_count) > 0).all())

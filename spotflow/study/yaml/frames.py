"""pandas frames and columns, where a study that is built in Python has a table or a list."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from spotflow.errors import Fault, InputError
from spotflow.reading.workbooks import MOST_CELLS, Cells, cell_text

_TABLES = (
    "sites",
    "costs",
    "weights",
    "locations",
    "imperfect",
    "classes",
    "junctions",
    "file",
    "likelihood",
)
_LISTS = ("feasible", "infeasible", "fixed", "unfixed", "sensors", "nodes", "closed")


class Frame(NamedTuple):
    cells: Cells


def is_pandas(value: object) -> bool:
    """Asking pandas would mean importing it."""
    return hasattr(value, "iloc")


def unpacked(value: Any, path: Sequence[str]) -> Any:
    """A `Frame`, a list or a mapping: whichever the key at `path` takes."""
    parent, key = [part.lower() for part in ("", "", *path)][-2:]
    if value.size > MOST_CELLS:
        raise InputError(Fault(f"{key} has {value.size:,} cells, and the limit is {MOST_CELLS:,}"))
    if [part.lower() for part in path[-3:-1]] == ["impacts", "customers"]:
        # Customers have names of the user's choosing, so the value's shape says what it is.
        key = (
            "file" if value.ndim == 2 else "nodes" if _is_counted(value) and value.dtype.kind in "OiT" else ""
        )
    if key == "population":
        return {"file": value}
    if value.ndim == 2:
        return _frame(value) if key in _TABLES else dict(value.items())
    if (key in _LISTS and parent != "population") or (key == "weights" and _is_counted(value)):
        return [cell_text(item) if key in _LISTS else item for item in value.tolist()]
    if key == "sites" and value.index.name is None and value.index.dtype.kind == "i":
        return [cell_text(item) for item in value.tolist()]
    if key in ("sites", "locations", "classes", "junctions", "file"):
        name = {"locations": "status", "classes": "probability", "junctions": "class"}.get(key, value.name)
        return _frame(value.rename_axis(value.index.name or "id").to_frame(name or "value"))
    if value.index.has_duplicates:
        raise InputError(Fault(f"{key} has two values for '{value.index[value.index.duplicated()][0]}'"))
    return dict(zip(map(cell_text, value.index.tolist()), value.tolist(), strict=True))


def _is_counted(value: Any) -> bool:
    """Whether the index is the one that pandas gives by default."""
    return list(value.index) == list(range(len(value)))


def _frame(frame: Any) -> Frame:
    """The index is a column if it has a name, holds text, or is all that could be the ids."""
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    elif frame.index.dtype.kind != "i" or (frame.shape[1] == 1 and not _is_counted(frame)):
        frame = frame.rename_axis("id").reset_index(allow_duplicates=True)
    rows = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    header = [] if list(frame.columns) == list(range(frame.shape[1])) else [list(frame.columns)]
    return Frame([[cell_text(cell) for cell in row] for row in [*header, *rows]])

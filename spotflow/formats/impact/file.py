"""`.impact` files: what each incident has done by the time each node witnesses it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.data.table import ImpactTable
from spotflow.errors import Fault, InputError, InputWarning, SpotflowError
from spotflow.files import replacing, together, write_text
from spotflow.formats.impact.rows import column_of, read_columns, read_header
from spotflow.formats.nodemap import read_nodemap
from spotflow.formats.weights import read_weights, write_weights
from spotflow.reading.encodings import read_lines, spell
from spotflow.reading.fields import split

_PIECE_ROWS = 1 << 16
_TOGETHER = "Impact files that are used together must describe the same incidents on the same network."


class ImpactInfo(NamedTuple):
    node_count: int
    incident_count: int
    response_times: tuple[float, ...]
    """In minutes."""


def prob_path(path: Path) -> Path:
    """Where an impact file's weights lie, if it has any."""
    return path.with_name(path.name + ".prob")


def read_impact_info(path: Path) -> ImpactInfo:
    """A file's sizes, from its first and last lines. The rows between them are not checked."""
    header = read_header(path)
    tail = list(read_lines(path, tail=True))
    last = next((fields for line in reversed(tail[1:]) if (fields := split(line, header.separator))), [])
    closed = len(last) == 3 + len(header.response_times) and last[0].isdecimal() and last[1] == "-1"
    if closed and header.incident_count in (None, int(last[0])):
        count = int(last[0])
    else:  # the whole reader knows what is wrong
        count = len(read_columns(path, header, 0).end)
    return ImpactInfo(header.node_count, count, header.response_times)


def read_impacts(
    files: Mapping[str, Path], nodemap: Path | None = None, response_time: float | None = None
) -> ImpactTable:
    """One table from a file for each measure. `response_time` is in minutes; None takes each file's first."""
    if not files:
        raise InputError(Fault("no impact file was given"))
    headers = {path: read_header(path) for path in files.values()}
    columns = {path: column_of(path, header, response_time) for path, header in headers.items()}
    first = next(iter(headers))
    node_count = headers[first].node_count
    for path, header in headers.items():
        if header.node_count != node_count:
            cause = f"this file is for {header.node_count} nodes, but {first} is for {node_count}"
            raise InputError(Fault(cause, path, hint=_TOGETHER))
    nodes = read_nodemap(nodemap) if nodemap else tuple(map(str, range(1, node_count + 1)))
    if len(nodes) != node_count:
        cause = f"the nodemap has {len(nodes)} nodes, but {first} is for {node_count}"
        raise InputError(
            Fault(cause, nodemap, hint="Use the nodemap that was written with the impact files.")
        )

    def tables() -> Iterator[ImpactTable]:
        ends = None
        for measure, path in files.items():
            indptr, witness, seconds, values, end, undetected = read_columns(
                path, headers[path], columns[path]
            )
            ends = end if ends is None else ends
            if difference := _difference(end, ends):
                raise InputError(Fault(f"{difference} in {first}", path, hint=_TOGETHER))
            yield ImpactTable(
                nodes, indptr, witness, seconds, {measure: values}, {measure: undetected}, end, np.ones(0)
            )

    table = ImpactTable.join(tables())
    if note := unlike_witnesses(table, files):
        warnings.warn(note, InputWarning, stacklevel=2)
    if response_time is None and len({header.response_times[0] for header in headers.values()}) > 1:
        times = ", ".join(f"{spell(h.response_times[0])} min in {path}" for path, h in headers.items())
        warnings.warn(f"the impact files have different response times: {times}", InputWarning, stacklevel=2)
    return replace(table, weights=_weights_beside(list(headers), table.incident_count))


def _difference(ends: Ints, others: Ints) -> str:
    """The first way in which two files' incidents differ, or ""."""
    if len(ends) != len(others):
        return f"there are {len(ends)} incidents here, but {len(others)}"
    if (unlike := ends != others).any():
        a = unlike.argmax()
        return f"incident {a + 1} ends at {ends[a] / 60:g} min here, but at {others[a] / 60:g} min"
    return ""


def unlike_witnesses(table: ImpactTable, files: Mapping[str, Path]) -> str:
    """A warning, or "". Nothing in such files shows that their incidents are the same."""
    if not table.apart:
        return ""
    names = ", ".join(files[measure].name for measure in table.apart)
    return (
        f"the witnesses in {names} differ from those in {files[table.measures[0]].name}, as with another "
        "detection limit. Each file is evaluated on its own; check that they describe the same incidents"
    )


def _weights_beside(paths: list[Path], incident_count: int) -> Floats:
    found = {prob: read_weights(prob, incident_count) for prob in map(prob_path, paths) if prob.exists()}
    if not found:
        return np.ones(incident_count)
    first, weights = next(iter(found.items()))
    shares = weights / weights.sum()
    for prob, other in found.items():
        if not np.allclose(other / other.sum(), shares, rtol=1e-5, atol=0):
            hint = "The measures of an incident share one weight. Make the files equal, or remove one."
            raise InputError(Fault(f"these weights differ from those in {first}", prob, hint=hint))
    if len(found) < len(paths) and np.ptp(weights):
        bare = ", ".join(str(path) for path in paths if prob_path(path) not in found)
        warnings.warn(f"{first}: these weights were also applied to {bare}", InputWarning, stacklevel=3)
    return weights


def write_impact(path: Path, table: ImpactTable, measure: str, response_time: float = 0) -> list[Path]:
    """Write one measure, and the weights if they are unequal. Returns the files written."""
    prob = prob_path(path)
    weighted = is_weighted(table)
    with together() as batch, replacing(path) as file:
        for text in impact_text(table, measure, response_time):
            file.write(text)
        if weighted:
            write_weights(prob, table.weights)
        else:
            batch.remove(prob)
    return [path, prob] if weighted else [path]


def is_weighted(table: ImpactTable) -> bool:
    return bool((table.weights != table.weights[:1]).any())


def impact_text(table: ImpactTable, measure: str, response_time: float) -> Iterator[bytes | memoryview]:
    """An impact file in pieces, each of which must be used before the next is asked for."""
    from spotflow.formats.impact.printing import print_incidents

    table = table.for_measure(measure)
    cuts = _cuts(table)
    yield f"{len(table.nodes)}\n1 {spell(response_time)}\n".encode()
    pieces = print_incidents(table, measure, cuts)
    for a, b in pairwise(cuts):
        _check_finite(table, measure, a, b)
        yield next(pieces)


def _cuts(table: ImpactTable) -> list[int]:
    """The incidents at which pieces of about `_PIECE_ROWS` rows start, and the end of the last."""
    starts = table.indptr + np.arange(len(table.indptr))  # counting the -1 rows
    inner = np.searchsorted(starts, np.arange(0, starts[-1], _PIECE_ROWS))
    return np.union1d(inner, [table.incident_count]).tolist()


def _check_finite(table: ImpactTable, measure: str, a: int, b: int) -> None:
    rows = np.flatnonzero(~np.isfinite(table.values[measure][table.indptr[a] : table.indptr[b]]))
    bad = a + np.flatnonzero(~np.isfinite(table.undetected[measure][a:b]))
    if len(rows):
        bad = np.append(bad, np.searchsorted(table.indptr, rows[0] + table.indptr[a], "right") - 1)
    if len(bad):
        raise SpotflowError(f"the {measure} impact of incident {bad.min() + 1} is not a finite number")


def row_pieces(table: ImpactTable, measure: str) -> Iterator[Floats]:
    """The file's rows as float64 [field, row], some incidents at a time."""
    indptr = np.asarray(table.indptr, np.int64)
    starts = indptr + np.arange(len(indptr))
    for a, b in pairwise(_cuts(table)):
        _check_finite(table, measure, a, b)
        rows = np.empty((4, starts[b] - starts[a]))
        closing = starts[a + 1 : b + 1] - starts[a] - 1
        witnessed = np.ones(rows.shape[1], bool)
        witnessed[closing] = False
        rows[0] = np.repeat(np.arange(a + 1, b + 1), np.diff(starts[a : b + 1]))
        for field, column in enumerate((table.witness, table.seconds, table.values[measure]), 1):
            rows[field][witnessed] = column[indptr[a] : indptr[b]]
        rows[2:, closing] = table.end[a:b], table.undetected[measure][a:b]
        rows[1, closing] = -2
        rows[1] += 1
        rows[2] /= 60
        yield rows


def write_impact_ids(path: Path, incidents: Incidents) -> None:
    """Write an `.impact.id` file: a line for each incident, with its first source and its onset."""
    nodes = incidents.node[incidents.indptr[:-1]].astype(np.int64) + 1
    lines = map("{} {} {}\n".format, range(1, len(incidents) + 1), nodes.tolist(), incidents.onset.tolist())
    write_text(path, "".join(lines))

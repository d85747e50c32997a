"""Values by node, from a mapping or from a table whose points are placed on the model's map."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.errors import Fault, InputError
from spotflow.formats.node_values import NodeValues, read_node_values
from spotflow.network.crs import on_map, system_of
from spotflow.network.nearest import in_space, nearest
from spotflow.reading.columns import Column
from spotflow.reading.tables import TableSource
from spotflow.study.checked import StudyNetwork
from spotflow.study.sections.sites import SET_CRS, Finder
from spotflow.study.yaml.fields import Abandon, Field


def read_mapping(field: Field, positions: Mapping[str, int]) -> dict[str, float]:
    """Read a mapping of node ids to numbers, and note the faults of them all."""

    def number(id: str, child: Field) -> float:
        child.position(positions, id)
        return child.number()

    assert isinstance(field.value, dict)
    values = {id: child.attempt(functools.partial(number, id)) for id, child in field.items()}
    sound = {id: value for id, value in values.items() if value is not None}
    if len(sound) < len(values):
        raise Abandon
    return sound


def record_by_node(field: Field, values: Mapping[str, float]) -> None:
    field.record_each({id: int(v) if v.is_integer() and v < 2**53 else v for id, v in values.items()})


def read_placed(
    field: Field, nodes: Sequence[str], model: StudyNetwork | None, value: Column
) -> dict[str, float]:
    """Read the table at `field`, and add each point's value to the nearest junction with demand."""
    finder = _ConsumerFinder(model, field["within"])
    omits = bool(field["beyond"]) and field["beyond"].value == "omit"

    def read(source: TableSource) -> dict[str, float]:
        # A census takes seconds to read, and each ensemble, condition and variant may name it.
        drawing = model and (model.geometry, model.crs)
        table = source.path, source.sheet, *source.columns.items(), source.decimal, id(source.cells)
        key = "placed", table, tuple(nodes), value, drawing, finder.typed, omits
        assert source.tell
        if key not in field.reading.memo:
            told: list[Fault] = []
            try:
                rows = read_node_values(replace(source, tell=told.append), nodes, value)
                field.reading.memo[key] = _by_node(rows, nodes, finder, omits), told
            except InputError:
                for warning in told:
                    source.tell(warning)
                raise
        values, told = field.reading.memo[key]
        for warning in told:
            source.tell(warning)
        return dict(values)

    return field.table(read)


def _by_node(
    rows: NodeValues, nodes: Sequence[str], finder: _ConsumerFinder, omits: bool
) -> dict[str, float]:
    if not rows.rows:
        if finder.asked or omits:
            rows.table.warn(None, "'within' and 'beyond' have no effect, as every row names its node")
        return rows.named
    junctions, distances = finder.place(rows)
    far = distances > finder.within
    if far.any():
        amounts = f"{_amount(rows.values[far].sum())} of their {_amount(rows.values.sum())}"
        what = "people" if rows.table.columns[1].role == "population" else "in value"
        cause = (
            f"{far.sum():,} of the {len(far):,} points, with {amounts} {what}, lie beyond 'within' "
            f"({finder.limit}) of any junction with demand. The farthest is on line "
            f"{rows.rows[int(distances.argmax())].line}, at {finder.spell(distances.max())}"
        )
        hint = "They count at the nearest one. If the network does not serve them, give 'beyond: omit'."
        rows.table.warn(None, cause, "They are left out." if omits else hint)
    elif finder.asked and finder.within > finder.absurd:
        cause = f"'within' is {finder.limit}, too far to catch a misplaced point"
        rows.table.warn(None, cause, "Lower it, or write it with a unit, such as '200 m'.")
    kept = ~(far & omits)
    if not kept.any() and not rows.named:
        raise InputError(
            Fault("every point lies beyond 'within'", hint="Raise it, or check the coordinates.")
        )
    sums = np.bincount(junctions[kept], rows.values[kept])
    values = dict(rows.named)
    for node in np.unique(junctions[kept]).tolist():
        values[nodes[node]] = values.get(nodes[node], 0.0) + float(sums[node])
    return values


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


class _ConsumerFinder(Finder):
    """Finds many points at once, among the junctions where water is drawn."""

    @functools.cached_property
    def consumers(self) -> Ints:
        assert self.model
        return self.junctions[self.model.network.has_consumers[self.junctions]]

    def place(self, rows: NodeValues) -> tuple[Ints, Floats]:
        """Give each point's junction, and its distance in the ruler's unit."""
        if not self.model or not len(self.consumers):
            cause = "this row has no node, and the study has no junction with demand and coordinates"
            raise rows.table.refusal(rows.rows[0], cause, "Give the row's node, or a network that is drawn.")
        if undrawn := self.model.network.has_consumers.sum() - len(self.consumers):
            cause = f"no point can go to {undrawn:,} of the junctions with demand, which have no coordinates"
            rows.table.warn(None, cause)
        places = self.model.geometry.coordinates[self.consumers]
        points = self._in_model(rows)
        if degrees := self.ruler.degrees:
            places = in_space(places * degrees)
            points = in_space(points * degrees)
        found, distances = nearest(places, points)
        if distances.min() > self.absurd:
            cause = f"no point is nearer than {self.spell(distances.min())} to a junction with demand"
            raise rows.table.refusal(None, cause, "Check the coordinates and their order, and network.crs.")
        return self.consumers[found], distances

    def _in_model(self, rows: NodeValues) -> Floats:
        assert self.model
        crs = self.model.crs
        points = rows.points.copy()
        if rows.in_degrees.any():
            if not (crs and system_of(crs)):
                cause = "a point by longitude and latitude needs a known network.crs"
                raise rows.table.refusal(rows.rows[int(rows.in_degrees.argmax())], cause, SET_CRS)
            points[rows.in_degrees] = on_map(crs, points[rows.in_degrees])
        lost = ~np.isfinite(points).all(axis=1)
        if degrees := self.ruler.degrees:
            lost |= (np.abs(points * degrees) > [360, 90]).any(axis=1)
        if lost.any():
            cause = f"the coordinates of {lost.sum():,} of the rows, such as this, have no place in {crs}"
            hint = "Check them and their order, and network.crs."
            raise rows.table.refusal(rows.rows[int(lost.argmax())], cause, hint)
        return points

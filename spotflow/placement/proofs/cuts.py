"""The link between the sensors and each incident's value.

With an incident's impacts sorted, `d_1 <= d_2 <= ...`, its value `y` obeys, at every level `d_k`,

    y >= d_k - sum over i < k of (d_k - d_i) s_i + (undetected - d_k) z

where `s_i` places a sensor and `z` says that none is a witness. `z` exists only when being undetected
can be better than being detected. The strongest of these Benders cuts is where `z` and the `s_i` first
sum to 1. They are added as they are violated, or all at once as a chain with one variable a level.
"""

from __future__ import annotations

import numpy as np

from spotflow.data.arrays import Floats, Ints, ranges
from spotflow.kernels.decorators import kernel
from spotflow.placement.backends.program import LinearProgram
from spotflow.placement.state.ranking import Ranking, extremes

TOLERANCE = 1e-7


def fractional_values(ranking: Ranking, sensors: Floats, unseen: Floats) -> tuple[Floats, Ints]:
    """The value of each incident's strongest cut at these fractional sensors, and the rows below it."""
    values, depth = np.empty(len(unseen)), np.empty(len(unseen), dtype=np.int64)
    _strongest(ranking, sensors, unseen, values, depth)
    return values, depth


@kernel
def _strongest(ranking: Ranking, sensors: Floats, unseen: Floats, values: Floats, depth: Ints) -> None:
    for a in range(len(values)):
        first, last = ranking.start[a], ranking.start[a + 1]
        left, value, row = 1 - unseen[a], unseen[a] * ranking.undetected[a], first
        while row < last:
            share = sensors[ranking.node[row]] * ranking.chance[ranking.node[row]]
            if share >= left - 1e-9:
                break
            value += share * ranking.impact[row]
            left -= share
            row += 1
        level = ranking.impact[row] if row < last else ranking.undetected[a]
        if row == last and last > first and ranking.impact[last - 1] > level:
            level = ranking.impact[last - 1]
        while row > first and ranking.impact[row - 1] == level:
            row -= 1
        values[a], depth[a] = value + left * level, row - first


class Values:
    """One column for each incident's value, in the model's units. `ranking.node` holds sensor columns."""

    def __init__(self, model: LinearProgram, ranking: Ranking) -> None:
        self.model, self.ranking = model, ranking
        self.least, self.most = extremes(ranking)
        self.columns = model.add_columns(len(self.least), self.least, self.most)
        self.unseen: Ints | None = None
        """The `z` columns."""
        self._incident = np.repeat(np.arange(len(self.least)), np.diff(ranking.start))
        self.harmful_rows = np.flatnonzero((self.most > ranking.undetected)[self._incident])
        """The rows of the incidents that a sensor can make worse."""
        self._cut = np.zeros(len(ranking.node) + len(self.least), dtype=bool)
        self._tied = np.zeros(len(ranking.node), dtype=bool)

    def cut(self, point: Floats, *, violated: bool = True) -> int:
        """Add the new cuts that are strongest at this point, and count them."""
        ranking = self.ranking
        unseen = np.zeros(len(self.least)) if self.unseen is None else point[self.unseen]
        values, depth = fractional_values(ranking, point[: len(ranking.chance)].copy(), unseen)
        names = ranking.start[:-1] + depth + np.arange(len(depth))
        wanted = ~self._cut[names] & (self.most > self.least)
        if violated:
            wanted &= values > point[self.columns] + TOLERANCE
        elif self.unseen is None:
            wanted &= depth > 0
        self._cut[names[wanted]] = True
        self._add_cuts(np.flatnonzero(wanted), depth[wanted])
        rows = self.harmful_rows
        rows = rows[point[ranking.node[rows]] + unseen[self._incident[rows]] > 1 + TOLERANCE]
        return int(wanted.sum()) + self._tie(rows)

    def _add_cuts(self, incidents: Ints, depth: Ints) -> None:
        ranking, cuts = self.ranking, np.arange(len(incidents))
        at = ranking.start[incidents] + depth
        inside = at < ranking.start[incidents + 1]
        level = self.most[incidents]
        level[inside] = ranking.impact[at[inside]]
        rows, owner = ranges(ranking.start[incidents], depth), np.repeat(cuts, depth)
        terms = [
            (cuts, self.columns[incidents], np.ones(1)),
            (owner, ranking.node[rows], level[owner] - ranking.impact[rows]),
        ]
        if self.unseen is not None:
            terms.append((cuts, self.unseen[incidents], level - ranking.undetected[incidents]))
        self.model.add_rows(level, *terms)

    def _tie(self, rows: Ints) -> int:
        """z + s <= 1: an incident cannot pass as undetected when it has a sensor."""
        rows = rows[~self._tied[rows]]
        self._tied[rows] = True
        if self.unseen is not None:
            each = np.arange(len(rows))
            self.model.add_rows(
                np.full(len(rows), -1.0),
                (each, self.ranking.node[rows], -1.0),
                (each, self.unseen[self._incident[rows]], -1.0),
            )
        return len(rows)

    def complete(self) -> None:
        """State every cut at once. A level's column is 1 while no sensor stands at or below that level."""
        ranking, model = self.ranking, self.model
        self._cut[:] = True
        self._tie(self.harmful_rows)
        if not len(ranking.node):
            return
        opens = np.diff(self._incident, prepend=-1) != 0
        rises = opens | (np.diff(ranking.impact, prepend=0) != 0)
        incident, level, lowest = self._incident[rises], ranking.impact[rises], opens[rises]
        following = np.where(np.roll(lowest, -1), self.most[incident], np.roll(level, -1))
        above = model.add_columns(len(level), 0, 1)
        each, later = np.arange(len(level)), np.flatnonzero(~lowest)
        chain = [(each, above, 1.0), (rises.cumsum() - 1, ranking.node, 1.0), (later, above[later - 1], -1.0)]
        seen, owner = incident[lowest], lowest.cumsum() - 1
        sums = [(owner[lowest], self.columns[seen], np.ones(1)), (owner, above, level - following)]
        if self.unseen is not None:
            chain.append((each[lowest], self.unseen[seen], 1.0))
            sums.append((owner[lowest], self.unseen[seen], level[lowest] - ranking.undetected[seen]))
        model.add_rows(lowest, *chain)
        model.add_rows(level[lowest], *sums)

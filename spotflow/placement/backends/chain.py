"""The link between the sensors and each incident's value, stated in full.

Each distinct impact of an incident is a level, with a column that is 1 while no sensor stands at or below it.
`z` says that no sensor is a witness. It exists only when being undetected can be better than being detected.
"""

from __future__ import annotations

import numpy as np

from spotflow.data.arrays import Ints
from spotflow.placement.backends.program import LinearProgram
from spotflow.placement.state.ranking import Ranking, extremes


class Values:
    """One column for each incident's value, in the model's units. `ranking.node` holds sensor columns."""

    def __init__(self, model: LinearProgram, ranking: Ranking) -> None:
        self.model, self.ranking = model, ranking
        self.least, self.most = extremes(ranking)
        self.columns = model.add_columns(len(self.least), self.least, self.most)
        self._incident = np.repeat(np.arange(len(self.least)), np.diff(ranking.start))
        self.harmful_rows = np.flatnonzero((self.most > ranking.undetected)[self._incident])
        """The rows of the incidents that a sensor can make worse."""

    def complete(self, unseen: Ints | None) -> None:
        """Add the chains. `unseen` holds the `z` columns."""
        ranking, model, rows = self.ranking, self.model, self.harmful_rows
        if unseen is not None:  # z + s <= 1: an incident cannot pass as undetected when it has a sensor
            tie = np.arange(len(rows))
            z = unseen[self._incident[rows]]
            model.add_rows(np.full(len(rows), -1.0), (tie, ranking.node[rows], -1.0), (tie, z, -1.0))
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
        if unseen is not None:
            chain.append((each[lowest], unseen[seen], 1.0))
            sums.append((owner[lowest], unseen[seen], level[lowest] - ranking.undetected[seen]))
        model.add_rows(lowest, *chain)
        model.add_rows(level[lowest], *sums)

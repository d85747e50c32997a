"""The link between the sensors and each incident's value, stated in full.

Each distinct impact of an incident is a level, with a column that is 1 while no sensor stands at or below it.
`z` says that no sensor is a witness. It exists only when being undetected can be better than being detected.

With K confirmations, a level's column is 1 while fewer than K sensors stand at or below it, and `z` says that
fewer than K are witnesses. Both must then be whole numbers.
"""

from __future__ import annotations

import numpy as np

from spotflow.data.arrays import Ints
from spotflow.placement.backends.program import LinearProgram
from spotflow.placement.state.ranking import Ranking, extremes


class Values:
    """One column for each incident's value, in the model's units. `ranking.node` holds sensor columns."""

    def __init__(self, model: LinearProgram, ranking: Ranking, confirmations: int) -> None:
        self._confirmations = confirmations
        self.model, self.ranking = model, ranking
        self.least, self.most = extremes(ranking)
        self.columns = model.add_columns(len(self.least), self.least, self.most)
        self._incident = np.repeat(np.arange(len(self.least)), np.diff(ranking.start))
        self.harmful_rows = np.flatnonzero((self.most > ranking.undetected)[self._incident])
        """The rows of the incidents that a sensor can make worse."""

    def complete(self, unseen: Ints | None) -> None:
        """Add the chains. `unseen` holds the `z` columns."""
        ranking, model = self.ranking, self.model
        needed = self._confirmations
        if unseen is not None:
            self._tie(unseen)
        if not len(ranking.node):
            return
        opens = np.diff(self._incident, prepend=-1) != 0
        rises = opens | (np.diff(ranking.impact, prepend=0) != 0)
        incident, level, lowest = self._incident[rises], ranking.impact[rises], opens[rises]
        following = np.where(np.roll(lowest, -1), self.most[incident], np.roll(level, -1))
        # `lacking` counts the sensors that the alarm still lacks at each level.
        above = lacking = model.add_columns(len(level), 0, needed)
        each, later = np.arange(len(level)), np.flatnonzero(~lowest)
        if needed > 1:
            above = model.add_columns(len(level), 0, 1, integer=True)
            model.add_rows(np.zeros(len(level)), (each, above, needed), (each, lacking, -1.0))
        chain = [
            (each, lacking, 1.0),
            (rises.cumsum() - 1, ranking.node, 1.0),
            (later, lacking[later - 1], -1.0),
        ]
        seen, owner = incident[lowest], lowest.cumsum() - 1
        sums = [(owner[lowest], self.columns[seen], np.ones(1)), (owner, above, level - following)]
        if unseen is not None:
            chain.append((each[lowest], unseen[seen], needed))
            sums.append((owner[lowest], unseen[seen], level[lowest] - ranking.undetected[seen]))
        model.add_rows(needed * lowest, *chain)
        model.add_rows(level[lowest], *sums)

    def _tie(self, unseen: Ints) -> None:
        """Keep an incident from passing as undetected when enough sensors witness it."""
        incident, node = self._incident[self.harmful_rows], self.ranking.node[self.harmful_rows]
        if self._confirmations == 1:  # z + s <= 1
            tie = np.arange(len(node))
            self.model.add_rows(np.full(len(node), -1.0), (tie, node, -1.0), (tie, unseen[incident], -1.0))
            return
        incident, tie, witnesses = np.unique(incident, return_inverse=True, return_counts=True)
        barred = (witnesses - self._confirmations + 1).clip(0)
        self.model.add_rows(
            -witnesses, (tie, node, -1.0), (np.arange(len(incident)), unseen[incident], -barred)
        )

"""A bound on `worst` is a set cover: each incident needs a sensor among the witnesses that keep it within."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints, offsets, ranges
from spotflow.kernels.decorators import inlined, tight
from spotflow.placement.problem import COST, NS, Bounds, Goal, allowance, part_bounds
from spotflow.placement.state.instance import SensorSet
from spotflow.placement.state.ranking import rows_within
from spotflow.placement.state.solver_run import SolverRun

_NONE = -1
_PIECE = 1 << 21


class Lists(NamedTuple):
    """List `i` is `item[start[i]:start[i + 1]]`."""

    start: Ints
    item: Ints

    @property
    def sizes(self) -> Ints:
        return np.diff(self.start)

    @property
    def owner(self) -> Ints:
        return np.repeat(np.arange(len(self.start) - 1), self.sizes)

    def take(self, chosen: Ints) -> Lists:
        return Lists(offsets(self.sizes[chosen]), self.item[ranges(self.start[chosen], self.sizes[chosen])])

    def without(self, items: Ints) -> Lists:
        """The lists that hold none of these."""
        if not len(items):
            return self
        return self.take(np.setdiff1d(np.arange(len(self.sizes)), self.owner[np.isin(self.item, items)]))

    def transposed(self, count: int) -> Lists:
        other = Lists(offsets(np.bincount(self.item, minlength=count)), np.empty(len(self.item), np.int64))
        _transpose(self, other.start[:-1].copy(), other.item)
        return other


def is_cover(run: SolverRun, bounds: Bounds) -> bool:
    instance = run.instance
    parts = [part for goal, _ in bounds for part in goal.parts]
    one_will_do = instance.detection is None and instance.confirmations == 1
    plain = one_will_do and all(goal.statistic == "worst" and not goal.is_blend for goal, _ in bounds)
    return bool(parts) and plain and not any(instance.ranked(part).harmful for part in parts)


def is_plain_cover(run: SolverRun) -> bool:
    """Say whether a count and one cost are the only constraints, which are all that a `Cover` knows."""
    return not len(run.instance.quotas) and len(run.deciding_costs) <= 1


class Cover:
    """What the fixed sensors leave to be covered, less the needs and sites that others dominate."""

    def __init__(self, needs: Lists, nodes: Ints, costs: Floats, wanted: Bools | None = None) -> None:
        """`needs` list positions in `nodes`. `costs` and `wanted` are by node.

        Under constraints that it does not know, no site dominates another. `wanted` is then given, and
        marks the sites to keep even if they cover nothing.
        """
        while True:
            sizes = len(needs.start), len(nodes)
            needs = needs.take(_undominated(needs, len(nodes), None))
            sites = needs.transposed(len(nodes))
            if wanted is None:
                kept = _undominated(sites, len(needs.sizes), costs[nodes])
            else:
                kept = np.flatnonzero((sites.sizes > 0) | wanted[nodes])
            self.sites, nodes = sites.take(kept), nodes[kept]
            needs = self.sites.transposed(len(needs.sizes))
            if (len(needs.start), len(nodes)) == sizes:
                break
        self.needs, self.nodes, self.costs = needs, nodes, costs[nodes]
        self.wanted = None if wanted is None else wanted[nodes]
        self.weights = np.ones(len(needs.sizes), np.int64)
        """By need: how hard the search has found it to cover."""

    @classmethod
    def of(cls, run: SolverRun, bounds: Bounds) -> Cover | None:
        """None if some incident cannot be kept within its bound."""
        instance, pieces = run.instance, []
        run.effort.spend(200_000)
        for part, bound in part_bounds(bounds):
            ranked = instance.ranked(part)
            ranking, sizes = ranked.ranking, rows_within(ranked.ranking, allowance(bound))
            wanting = ranked.neighbours[ranking.undetected[ranked.neighbours] > allowance(bound)]
            if not sizes[wanting].all():
                return None
            # Like incidents mostly dominate one another, so a large table shrinks a piece at a time.
            cuts = np.flatnonzero(np.diff(sizes[wanting].cumsum() // _PIECE)) + 1
            for some in map(np.sort, np.split(wanting, cuts)):
                run.watch.check()
                run.effort.spend(40 * int(sizes[some].sum()))
                nodes = ranking.node[ranges(ranking.start[some], sizes[some])].astype(np.int64)
                needs = Lists(offsets(sizes[some]), nodes).without(instance.fixed)
                pieces.append(needs.take(_undominated(needs, instance.node_count, None)))
        quotas = instance.quotas
        wanted = quotas.wanted & instance.allowed
        wanted[instance.fixed] = False
        for row in np.flatnonzero((quotas.slack(instance.fixed) < 0) & (quotas.sign < 0)).tolist():
            columns = quotas.columns_of(row)  # a rule that lacks sensors is a need too
            pieces.append(Lists(offsets([wanted[columns].sum()]), columns[wanted[columns]]))
        sizes = np.concatenate([each.sizes for each in pieces])
        needs = Lists(offsets(sizes), np.concatenate([each.item for each in pieces]))
        # A cost that decides nothing would only keep a dominated site in.
        costs = instance.amounts[_first_cost(run)] * bool(run.deciding_costs)
        return cls(needs, np.arange(instance.node_count), costs, None if is_plain_cover(run) else wanted)

    def search(self, run: SolverRun, start: Ints, count: int, money: float, steps: int) -> SensorSet | None:
        """Look for a cover of at most `count` more sensors and `money`, starting from these nodes."""
        state = _State(
            chosen=np.zeros(len(self.nodes), bool),
            gain=np.bincount(self.needs.item, self.weights[self.needs.owner], len(self.nodes)).astype(
                np.int64
            ),
            moved=np.full(len(self.nodes), -9),
            saved=np.zeros(len(self.nodes), np.int64),
            sensors=np.zeros(min(count, len(self.nodes)) + 1, np.int64),
            covers=np.zeros(len(self.weights), np.int64),
            by=np.zeros(len(self.weights), np.int64),
            weight=self.weights,
        )
        first = np.flatnonzero(np.isin(self.nodes, start))
        first = first[np.cumsum(self.costs[first]) <= money][:count]
        draws = np.random.default_rng(run.options.seed).integers(1 << 30, size=steps)
        found, work = _search(self.needs, self.sites, self.costs, count, money, first, draws, state)
        run.effort.spend(work)
        return (
            SensorSet(run.instance, [*run.instance.fixed.tolist(), *self.nodes[state.chosen].tolist()])
            if found
            else None
        )


def room_left(run: SolverRun) -> tuple[int, float]:
    """The sensors and the money that the budgets allow beside the fixed ones."""
    fixed = run.instance.fixed
    return int(run.budgets.left(NS, fixed)), run.budgets.left(_first_cost(run), fixed)


def _first_cost(run: SolverRun) -> Goal:
    return next(iter(run.deciding_costs), COST)


def lower_worst(run: SolverRun, steps: int) -> None:
    """Cover ever lower values of a `worst` objective, in strides that shrink once they fail."""
    goal, stride = run.objective, 0.1
    while run.best and not run.closed and run.value > run.instance.floor(goal):
        run.watch.check()
        under = run.instance.levels_around(goal, math.nextafter(run.value * (1 - 2e-9), -math.inf))[0]
        level = min(under, run.instance.levels_around(goal, run.value - stride * abs(run.value))[0])
        cover, before = Cover.of(run, (*run.side_bounds, (goal, level))), run.best
        if (
            math.isfinite(level)
            and cover
            and (found := cover.search(run, run.best.sensors, *room_left(run), steps))
        ):
            run.offer(found)
        if run.best is before:
            if level == under:
                return
            stride = stride / 4 if stride > 0.002 else 0.0


def _undominated(lists: Lists, items: int, costs: Floats | None) -> Ints:
    """Needs that hold no other need; or, given `costs`, sites that no site which is no dearer holds."""
    kept, work = np.ones(len(lists.sizes), bool), np.zeros(len(lists.sizes), np.int64)
    order, as_needs = np.argsort(lists.sizes, kind="stable"), costs is None
    _dominate(
        lists, lists.transposed(items), order, as_needs, work * 0.0 if costs is None else costs, kept, work
    )
    return np.flatnonzero(kept & ((lists.sizes > 0) | as_needs))


@tight
def _transpose(lists: Lists, filled: Ints, item: Ints) -> None:
    for index in range(len(lists.start) - 1):
        for at in range(lists.start[index], lists.start[index + 1]):
            item[filled[lists.item[at]]] = index
            filled[lists.item[at]] += 1


@tight
def _dominate(
    lists: Lists, holders: Lists, order: Ints, as_needs: bool, costs: Floats, kept: Bools, rivals: Ints
) -> None:
    """For each list, find those that hold all its items: the holders of its rarest, sifted by the rest."""
    for index in order:
        items = lists.item[lists.start[index] : lists.start[index + 1]]
        if not kept[index] or not len(items):
            continue
        rarest, count = items[0], 0
        for item in items:
            if _size(holders, item) < _size(holders, rarest):
                rarest = item
        for other in holders.item[holders.start[rarest] : holders.start[rarest + 1]]:
            if other != index and kept[other] and costs[other] <= costs[index]:
                rivals[count] = other
                count += 1
        for at in range(len(items) - 1, -1, -1):
            if count:
                count = _sift(rivals, count, holders, items[at])
        for other in rivals[:count]:
            kept[other if as_needs else index] = False


@inlined
def _size(lists: Lists, index: int) -> int:
    return lists.start[index + 1] - lists.start[index]


@inlined
def _sift(rivals: Ints, count: int, holders: Lists, item: int) -> int:
    """Keep those of the first `count` rivals that hold the item, and count them. Both are sorted."""
    at, end, left = holders.start[item], holders.start[item + 1], 0
    for rival in rivals[:count]:
        stride = 1
        while at < end and holders.item[at] < rival:
            far = at + stride < end and holders.item[at + stride] < rival
            at, stride = (at + stride, 2 * stride) if far else (at + 1, 1)
        if at < end and holders.item[at] == rival:
            rivals[left] = rival
            left += 1
    return left


class _State(NamedTuple):
    chosen: Bools
    gain: Ints
    """By site: the weight that it would newly cover or, if it is chosen, that it alone covers."""
    moved: Ints
    """By site: the step at which it last came or went."""
    saved: Ints
    sensors: Ints
    """The chosen sites, after their count."""
    covers: Ints
    """By need: how many chosen sites cover it."""
    by: Ints
    """By need: the sum of those sites, which names the site when there is one."""
    weight: Ints


@inlined
def _toggle(needs: Lists, sites: Lists, state: _State, site: int, step: int) -> None:
    change = -1 if state.chosen[site] else 1
    state.chosen[site], state.moved[site] = change > 0, step
    at = state.sensors[0] + 1 if change > 0 else 1
    while change < 0 and state.sensors[at] != site:
        at += 1
    state.sensors[at] = site if change > 0 else state.sensors[state.sensors[0]]
    state.sensors[0] += change
    for need in sites.item[sites.start[site] : sites.start[site + 1]]:
        others = state.covers[need] - (change < 0)
        if others == 0:
            for other in needs.item[needs.start[need] : needs.start[need + 1]]:
                state.gain[other] -= change * state.weight[need] * (other != site)
        elif others == 1:
            state.gain[state.by[need] - site * (change < 0)] -= change * state.weight[need]
        state.covers[need] += change
        state.by[need] += change * site


@inlined
def _best_swap(
    needs: Lists, sites: Lists, costs: Floats, state: _State, need: int, spare: bool, money: float, step: int
) -> tuple[int, int, int]:
    """The site to cover a need with, the one to give up for it, and the work done. Ties go to the oldest."""
    best, oldest, entering, leaving, work = -(1 << 62), 0, _NONE, _NONE, 0
    for site in needs.item[needs.start[need] : needs.start[need + 1]]:
        if state.moved[site] >= step - 1 - (step & 1) and needs.start[need + 1] - needs.start[need] > 1:
            continue
        for other in sites.item[sites.start[site] : sites.start[site + 1]]:
            if state.covers[other] == 1:
                state.saved[state.by[other]] += state.weight[other]
        work += 2 * (sites.start[site + 1] - sites.start[site] + state.sensors[0])
        if spare and costs[site] <= money and state.gain[site] > best:
            best, entering, leaving = state.gain[site], site, _NONE
        for gone in state.sensors[1 : state.sensors[0] + 1]:
            worth, age = (
                state.gain[site] + state.saved[gone] - state.gain[gone],
                state.moved[site] + state.moved[gone],
            )
            state.saved[gone] = 0
            allowed = costs[site] - costs[gone] <= money and state.moved[gone] < step - 1
            if allowed and (worth > best or (worth == best and leaving != _NONE and age < oldest)):
                best, oldest, entering, leaving = worth, age, site, gone
    return entering, leaving, work


@tight
def _search(
    needs: Lists,
    sites: Lists,
    costs: Floats,
    count: int,
    money: float,
    first: Ints,
    draws: Ints,
    state: _State,
) -> tuple[bool, int]:
    """Swap a sensor to cover a random uncovered need. Needs that stay uncovered weigh more and more."""
    for site in first:
        _toggle(needs, sites, state, site, -9)
        money -= costs[site]
    work = 0
    for step in range(len(draws)):
        need, left = _NONE, 0
        for other in range(len(state.covers)):
            if state.covers[other] == 0:
                left += 1
                need = other if (draws[step] + other) % left == 0 else need
        if need == _NONE:
            return True, work
        entering, leaving, done = _best_swap(
            needs, sites, costs, state, need, state.sensors[0] < count, money, step
        )
        work += 200 + done + len(state.covers)
        if entering == _NONE and money < math.inf and state.sensors[0]:  # nothing is affordable
            leaving = state.sensors[1 + draws[step] % state.sensors[0]]
        for site in (leaving, entering):
            if site != _NONE:
                money += costs[site] if state.chosen[site] else -costs[site]
                _toggle(needs, sites, state, site, step)
        for other in range(len(state.covers)):
            if state.covers[other] == 0:
                state.weight[other] += 1
                for site in needs.item[needs.start[other] : needs.start[other + 1]]:
                    state.gain[site] += 1
    return False, work

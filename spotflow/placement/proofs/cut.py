"""The one cut: a plane under a mean of charged impacts, which touches it at given fractions of sensors.

With an incident's impacts sorted, `d[1] <= d[2] <= ...`, and the undetected one last, its expected impact is

    d[1] + sum over k of (d[k + 1] - d[k]) * (the chance that the first k witnesses all miss it)

If `n` sensors stand among them and each misses with probability `q`, that chance is `q ** n`. Joined by
straight lines between whole `n`, it is convex in the sensors and exact on every placement. `q = 0` is the
perfect sensor.

Impacts above the undetected one, as a detected measure has, count in that sum as equal to it. With perfect
sensors each further step up to a sensor is then added, unless another sensor stands before that step.

With K confirmations, a step counts unless K sensors stand before it. Any `j` sites hold at most `j` of
them, so it counts at least `1 - (the sensors before it at other sites) / (K - j)`. The greatest of these, for
the fullest sites and `j` below K, is the step's convex envelope, and is exact on every placement.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.kernels.decorators import inlined, tight
from spotflow.placement.state.instance import Ranked
from spotflow.placement.state.ranking import Charge, Ranking, charged

_SUREST = 25.0
"""The greatest `-log(1 - p)`. What that leaves of a sure sensor's misses is taken off again."""


class Misses(NamedTuple):
    """Two lower bounds on the chance that sensors all miss, of which the greater counts."""

    q: float
    """The least chance of a miss."""
    size: Floats
    """By node: what share of the surest sensor its own is. Their sum is `n`."""
    rate: Floats
    """By node: `-log(1 - p)`, for a bound that is exact on placements. Empty if all sensors are alike."""
    faint: float
    """An incident is followed no further once it is this unlikely to be still undetected."""
    perfect: bool

    @classmethod
    def of(cls, chance: Floats, allowed: np.ndarray, faint: float) -> Misses:
        surest = float(chance[allowed].max(initial=0)) or 1.0
        alike = np.isin(chance[allowed], (0, surest)).all()
        with np.errstate(divide="ignore"):
            rate = np.zeros(0) if alike else np.minimum(-np.log1p(-chance), _SUREST)
        return cls(1 - surest, chance / surest, rate, faint, bool((chance[allowed] == 1).all()))


class Cuts(NamedTuple):
    """By group: its sum is at least `constant - gain @ sensors`, which is `value` where the cut was made."""

    value: Floats
    constant: Floats
    gain: Floats
    """[group, node]."""


class ChargedSum:
    """The sum over incidents of share x charge, in groups of like incidents that each get their own cuts."""

    def __init__(self, ranked: Ranked, shares: Floats, charge: Charge, fine: float = 0.0) -> None:
        """An incident that a sensor can make worse is also charged the `fine` if it goes undetected."""
        self.ranked, self.shares, self.charge, self.fine = ranked, shares, charge, fine
        order, fined = ranked.neighbours, (ranked.most > ranked.ranking.undetected) & (fine > 0)
        self.members = order[((shares > 0) & ((ranked.most > charge.level) | fined))[order]]
        self.cap = math.inf
        """No incident adds more. It keeps the LP's numbers close together, and only lowers the sum."""

    def cuts(self, sensors: Floats, misses: Misses, groups: int) -> tuple[Cuts, int]:
        """The cuts at these fractions of a sensor, and how many rows that took."""
        cuts = Cuts(np.zeros(groups), np.zeros(groups), np.zeros((groups, len(sensors))))
        if self.ranked.confirmations > 1:
            return cuts, self._confirmed_cuts(sensors, cuts)
        work, ranking, tops = np.empty((len(sensors), 2)), self.ranked.by_impact, (self.fine, self.cap)
        return cuts, _add_cuts(
            ranking, self.members, self.shares, self.charge, *tops, misses, sensors, cuts, work
        )

    def _confirmed_cuts(self, sensors: Floats, cuts: Cuts) -> int:
        ranked, count = self.ranked, len(sensors)
        fullest = np.zeros(min(ranked.confirmations, count + 1) - 1, np.int64)
        work = _Sites(ranked.sites, fullest, np.zeros(count), np.zeros(count), np.zeros(count))
        tops = self.fine, self.cap
        return _add_confirmed_cuts(
            ranked.by_impact, self.members, self.shares, self.charge, *tops, sensors, cuts, work
        )


class _Sites(NamedTuple):
    """This is the work space for one incident's cut with confirmations."""

    of: Ints
    """This gives each node's site."""
    fullest: Ints
    """These are the K - 1 sites with the most of a sensor so far, the fullest first."""
    held: Floats
    """This is each site's fraction of a sensor so far."""
    forgone: Floats
    """This is the fall in value that each site was denied, while it was among those set aside."""
    passed: Floats
    """For each row, this is the fall that its site was due before that row."""


@inlined
def _missing(misses: Misses, count: float, exposure: float) -> tuple[float, float, float]:
    """The chance that all miss, and its fall for each unit of `size` and of `rate`."""
    whole = math.floor(count + 1e-9)
    left = misses.q**whole
    chance = left * (1 - (1 - misses.q) * (count - whole))
    if len(misses.rate):
        smooth = math.exp(-exposure)
        if smooth - math.exp(-_SUREST) > chance:
            return smooth - math.exp(-_SUREST), 0.0, smooth
    return chance, left * (1 - misses.q), 0.0


@inlined
def _if_missed(ranking: Ranking, a: int, charge: Charge, fine: float, most: float) -> tuple[float, bool]:
    """Give an incident's charge if it goes undetected, and whether a sensor can make it worse."""
    end = ranking.start[a + 1]
    harmful = end > ranking.start[a] and ranking.impact[end - 1] > ranking.undetected[a]
    return min(charged(charge, ranking.undetected[a]) + fine * harmful, most), harmful


@inlined
def _walk(
    ranking: Ranking, a: int, charge: Charge, top: float, misses: Misses, sensors: Floats, falls: Floats
) -> tuple[float, int]:
    """An incident's charged value, and for how many of its rows `falls` has what a sensor there saves."""
    first, count = ranking.start[a], ranking.start[a + 1] - ranking.start[a]
    level = min(charged(charge, ranking.impact[first]), top) if count else top
    value, depth, placed, exposure = level, 0, 0.0, 0.0
    chance, by_size, by_rate = 1.0, 1 - misses.q, 0.0
    while depth < count and level < top and chance > misses.faint:
        node = ranking.node[first + depth]
        if sensors[node] > 0:
            placed += sensors[node] * misses.size[node]
            exposure += sensors[node] * misses.rate[node] if len(misses.rate) else 0.0
            chance, by_size, by_rate = _missing(misses, placed, exposure)
        following = min(charged(charge, ranking.impact[first + depth + 1]), top) if depth + 1 < count else top
        value += (following - level) * chance
        falls[depth, 0], falls[depth, 1] = (following - level) * by_size, (following - level) * by_rate
        level, depth = following, depth + 1
    return value, depth


@inlined
def _add_harm(
    ranking: Ranking,
    a: int,
    charge: Charge,
    span: tuple[float, float],
    sensors: Floats,
    share: float,
    gain: Floats,
) -> float:
    """What the greatest fraction of a sensor with a charge in `span` adds above its start, and the gains.

    That part is linear in the sensors, so it leaves the cut's constant as it is.
    """
    first, level, most, site = ranking.start[a], span[0], 0.0, -1
    for row in range(ranking.start[a + 1] - 1, first - 1, -1):
        if charged(charge, ranking.impact[row]) <= level:
            break
        if sensors[ranking.node[row]] > most:
            most, site = sensors[ranking.node[row]], row
    value, last = 0.0, first - 1
    while last < site and most > 0:
        last += 1
        following = min(max(charged(charge, ranking.impact[last]), level), span[1])
        value, level, most = value + (following - level) * most, following, most - sensors[ranking.node[last]]
    for row in range(first, last):
        gain[ranking.node[row]] += share * max(level - max(charged(charge, ranking.impact[row]), span[0]), 0)
    if site >= 0:
        gain[ranking.node[site]] -= share * (level - span[0])
    return value


@tight
def _add_cuts(
    ranking: Ranking,
    members: Ints,
    shares: Floats,
    charge: Charge,
    fine: float,
    cap: float,
    misses: Misses,
    sensors: Floats,
    cuts: Cuts,
    falls: Floats,
) -> int:
    rows = 0
    for index in range(len(members)):
        a, group = members[index], index * len(cuts.value) // len(members)
        end = ranking.start[a + 1]
        top, harmful = _if_missed(ranking, a, charge, fine, cap / shares[a])
        value, depth = _walk(ranking, a, charge, top, misses, sensors, falls)
        by_size = by_rate = regained = 0.0
        for at in range(depth - 1, -1, -1):
            node = ranking.node[ranking.start[a] + at]
            by_size, by_rate = by_size + falls[at, 0], by_rate + falls[at, 1]
            gain = by_size * misses.size[node] + (by_rate * misses.rate[node] if by_rate else 0.0)
            cuts.gain[group, node] += shares[a] * gain
            regained += gain * sensors[node]
        cuts.value[group] += shares[a] * value
        cuts.constant[group] += shares[a] * (value + regained)
        rows += depth
        if harmful and misses.perfect:
            span, gains = (top, cap / shares[a]), cuts.gain[group]
            cuts.value[group] += shares[a] * _add_harm(ranking, a, charge, span, sensors, shares[a], gains)
            rows += (end - ranking.start[a]) // 2
    return rows


@inlined
def _promote(sites: _Sites, site: int, listed: int) -> int:
    """Move a site that has gained to its place among the `listed` fullest, and return their new number."""
    at = 0
    while at < listed and sites.fullest[at] != site:
        at += 1
    if at == len(sites.fullest):
        at -= 1
        if sites.held[site] <= sites.held[sites.fullest[at]]:
            return listed
    listed = max(listed, at + 1)
    while at and sites.held[sites.fullest[at - 1]] < sites.held[site]:
        sites.fullest[at] = sites.fullest[at - 1]
        at -= 1
    sites.fullest[at] = site
    return listed


@inlined
def _unconfirmed(sites: _Sites, listed: int, placed: float) -> tuple[float, int]:
    """Return how much of a step counts, and how many of the fullest sites are set aside to show it."""
    needed = len(sites.fullest) + 1
    counted, aside = 1 - placed / needed, 0
    for j in range(1, listed + 1):
        placed -= sites.held[sites.fullest[j - 1]]
        if 1 - placed / (needed - j) > counted + 1e-12:
            counted, aside = 1 - placed / (needed - j), j
    return counted, aside


@inlined
def _walk_confirmed(
    ranking: Ranking, a: int, charge: Charge, top: float, sensors: Floats, sites: _Sites
) -> tuple[float, float, int]:
    """Return an incident's charged value, its fall for a first witness never set aside, and the rows read."""
    first, count = ranking.start[a], ranking.start[a + 1] - ranking.start[a]
    level = min(charged(charge, ranking.impact[first]), top) if count else top
    value, fall, depth = level, 0.0, 0
    placed, listed = 0.0, 0
    counted, aside = 1.0, 0
    while depth < count and level < top and counted > 1e-12:
        node = ranking.node[first + depth]
        site = sites.of[node]
        sites.passed[depth] = fall - sites.forgone[site]
        if sensors[node] > 0:
            placed += sensors[node]
            sites.held[site] += sensors[node]
            listed = _promote(sites, site, listed)
            counted, aside = _unconfirmed(sites, listed, placed)
        following = min(charged(charge, ranking.impact[first + depth + 1]), top) if depth + 1 < count else top
        if counted > 1e-12:
            value += (following - level) * counted
            step = (following - level) / (len(sites.fullest) + 1 - aside)
            fall += step
            for j in range(aside):
                sites.forgone[sites.fullest[j]] += step
        level, depth = following, depth + 1
    return value, fall, depth


@tight
def _add_confirmed_cuts(
    ranking: Ranking,
    members: Ints,
    shares: Floats,
    charge: Charge,
    fine: float,
    cap: float,
    sensors: Floats,
    cuts: Cuts,
    sites: _Sites,
) -> int:
    rows = 0
    for index in range(len(members)):
        a, group = members[index], index * len(cuts.value) // len(members)
        first = ranking.start[a]
        top, _ = _if_missed(ranking, a, charge, fine, cap / shares[a])
        value, fall, depth = _walk_confirmed(ranking, a, charge, top, sensors, sites)
        regained = 0.0
        for at in range(depth):
            node = ranking.node[first + at]
            gain = max(fall - sites.forgone[sites.of[node]] - sites.passed[at], 0.0)
            cuts.gain[group, node] += shares[a] * gain
            regained += gain * sensors[node]
        for at in range(depth):
            site = sites.of[ranking.node[first + at]]
            sites.held[site] = sites.forgone[site] = 0.0
        cuts.value[group] += shares[a] * value
        cuts.constant[group] += shares[a] * (value + regained)
        rows += 2 * depth
    return rows

"""`pe` and `pd` where people differ in when or how much they drink: the expectation over people.

A dose for every person, node and lane would not fit in memory. So these two measures are worked out
beside the tally, a node and an incident at a time, and take the place of its own.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.impacts.exposure import Exposure
from spotflow.impacts.people import DRINKING_HOURS, atus_people, daily_litres
from spotflow.impacts.response import Responses, respond, shares_responding
from spotflow.impacts.traces import Traces, Views
from spotflow.kernels.decorators import inlined, tight

_DAY = 86400
_SHIFT = 44
"""As for a response's pieces, a dose's row in a table is its bit pattern shifted right."""
_AN_OCTAVE, _OCTAVES = 1 << (52 - _SHIFT), 128
_FIRST_ROW = (1023 - _OCTAVES) * _AN_OCTAVE


class Drinks(NamedTuple):
    """A day's drinks, in order. People whose drinks all read the same steps count as one."""

    person: Ints
    first: Ints
    """Step `k` has drinks `first[k]:first[k + 1]`, counting on through the days."""
    weight: Floats
    """By person: their share of all."""


class Effect(NamedTuple):
    """What a dose does."""

    responses: Responses
    curve: int
    threshold: float
    at_zero: float
    over_volumes: Floats
    """[row of the dose at a litre a day]: the mean rise in the response, and the share over the threshold.
    Empty if all drink the same volume."""


@functools.lru_cache(maxsize=8)
def _drinks(atus: bool, step: int, steps: int, clock: int) -> Drinks:
    """As in TEVA-SPOT, a drink reads the last report step that has ended."""
    hours, weight = atus_people() if atus else (np.array([DRINKING_HOURS]), np.ones(1))
    grain = math.gcd(step, _DAY)
    seconds = ((hours * 3600 - clock) % _DAY // grain * grain).astype(np.int64)
    seconds, group = np.unique(np.sort(seconds), axis=0, return_inverse=True)
    order = np.argsort(seconds.ravel(), kind="stable")
    shares = np.bincount(group.ravel(), weight).astype(float)
    days, within = np.divmod(np.arange(steps + 1) * step, _DAY)
    first = days * len(order) + np.searchsorted(seconds.ravel()[order], within)
    return Drinks((order // len(DRINKING_HOURS)).astype(np.int32), first, shares)


@functools.lru_cache(maxsize=8)
def _over_volumes(parameters: bytes, threshold: float, at_zero: float) -> Floats:
    """On a log scale, the mean over the volumes is a moving average of the response."""
    litres = daily_litres()
    octaves = np.rint(np.log2(litres) * _AN_OCTAVE).astype(np.int64)
    grid = np.arange(-_OCTAVES * _AN_OCTAVE, _OCTAVES * _AN_OCTAVE + 1)
    wider = np.arange(grid[0] + octaves[0], grid[-1] + octaves[-1] + 1)
    rise = shares_responding(np.frombuffer(parameters).copy(), 2 ** (wider / _AN_OCTAVE)) - at_zero
    mean = np.zeros(len(grid))
    for offset, count in zip(*np.unique(octaves - octaves[0], return_counts=True), strict=True):
        mean += count / len(litres) * rise[offset : offset + len(grid)]
    doses = ((_FIRST_ROW + np.arange(len(grid))) << _SHIFT).view(float)
    over = 1 - np.searchsorted(litres, threshold / doses, "right") / len(litres)
    return np.column_stack([np.interp(np.log2(doses), grid / _AN_OCTAVE, mean), over])


@inlined
def _effect(effect: Effect, dose: float) -> tuple[float, float]:
    """The rise in the share who respond, and the share who are over the threshold."""
    table = effect.over_volumes
    if not len(table):
        return respond(effect.responses, effect.curve, dose) - effect.at_zero, 1.0 * (dose > effect.threshold)
    bits = int(np.float64(dose).view(np.int64))
    row = min(max((bits >> _SHIFT) - _FIRST_ROW, 0), len(table) - 2)
    part = (bits & ((1 << _SHIFT) - 1)) * (1.0 / (1 << _SHIFT))
    return (
        table[row, 0] + part * (table[row + 1, 0] - table[row, 0]),
        table[row, 1] + part * (table[row + 1, 1] - table[row, 1]),
    )


@tight
def _drink_at_nodes(
    drinks: Drinks, effect: Effect, in_a_drink: Floats, people: Floats, state: Floats, added: Floats
) -> None:
    """Add to `added[measure, step]`, from mg by [node, step]. `state[person]` is a dose and its effects."""
    for node in range(len(people)):
        state.fill(0.0)
        for step in range(in_a_drink.shape[1]):
            mg = in_a_drink[node, step]
            if not mg > 0:
                continue
            responding = dosed = 0.0
            for drink in range(drinks.first[step], drinks.first[step + 1]):
                person = drinks.person[drink % len(drinks.person)]
                state[person, 0] += mg
                rise, over = _effect(effect, state[person, 0])
                responding += drinks.weight[person] * (rise - state[person, 1])
                dosed += drinks.weight[person] * (over - state[person, 2])
                state[person, 1], state[person, 2] = rise, over
            added[0, step] += people[node] * responding
            added[1, step] += people[node] * dosed


def _curves(exposure: Exposure, yardstick: np.void, nodes: Ints, concentration: Floats) -> Floats:
    """One incident's `pe` and `pd`, by step."""
    health, threshold, at_zero = yardstick[["health", "dose_threshold", "at_zero"]].tolist()
    drinks = _drinks(bool(yardstick["atus"]), exposure.step, len(exposure.litres), exposure.clock)
    table: Floats = np.zeros((0, 2))
    if yardstick["random"]:
        table = _over_volumes(exposure.responses.parameters[health].tobytes(), threshold, at_zero)
    people, added = exposure.people[health, nodes], np.zeros((2, len(exposure.litres)))
    in_a_drink = np.ascontiguousarray(concentration[people > 0] * yardstick["sip"], float)
    effect, state = (
        Effect(exposure.responses, health, threshold, at_zero, table),
        np.zeros((len(drinks.weight), 3)),
    )
    _drink_at_nodes(drinks, effect, in_a_drink, people[people > 0], state, added)
    added[0, 0] += at_zero * exposure.people[health].sum()
    return np.cumsum(added, axis=1)


def with_habits(
    traces: Sequence[Traces], exposure: Exposure, views: Views, series: Iterable[tuple[Ints, Floats]]
) -> list[Traces]:
    """The traces by view, with the expectations of those whose people differ. Only they draw on `series`."""
    yardsticks = exposure.yardsticks[views.yardstick]
    differing = np.flatnonzero(yardsticks["atus"] | yardsticks["random"]).tolist()
    curves = {view: np.zeros((2, *traces[view].curves["pe"].shape)) for view in differing}
    for incident, (nodes, concentration) in enumerate(series if differing else ()):
        for view in differing:
            scaled = np.multiply(concentration, views.scale[view, incident], dtype=float)
            curves[view][:, incident] = _curves(exposure, yardsticks[view], nodes, scaled)
    return [
        replace(each, curves={**each.curves, "pe": curves[view][0], "pd": curves[view][1]})
        if view in curves
        else each
        for view, each in enumerate(traces)
    ]

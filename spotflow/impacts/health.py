"""The health model: who drinks how much, and how they respond to the dose."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import numpy as np

from spotflow.data.arrays import Bools, Floats
from spotflow.data.health import HealthModel, Probit, Sigmoid
from spotflow.data.steps import ReportSteps
from spotflow.errors import Fault, InputError

_DAY = 86400
_DRINKING_TIMES = tuple(int(hour * 3600) for hour in (7, 9.5, 12, 15, 18))
_DEGREE = 7
_TABLE_ERROR = 1e-11


def _time_mean(values: Floats, steps: ReportSteps) -> Floats:
    weights = np.diff(steps.ends) / steps.duration
    mean: Floats = (values[1:] * weights[:, None]).sum(axis=0)
    return mean


def _mean_demand(steps: ReportSteps) -> tuple[Floats, Bools]:
    """Each node's mean demand, and whether its demand is ever negative."""
    mean = _time_mean(steps.demand, steps)
    negative = steps.demand[1:].min(axis=0) < 0
    for node, profile in enumerate(steps.demand_profile or ()):
        if len(profile):
            mean[node], negative[node] = profile.mean(dtype=float), (profile < 0).any()
    return mean, negative


def population(health: HealthModel, steps: ReportSteps) -> Floats:
    """The people at each node."""
    if isinstance(health.population, Mapping):
        if unknown := health.population.keys() - set(steps.nodes):
            raise InputError(Fault(f"the population names node '{min(unknown)}', which the network lacks"))
        return np.array([health.population.get(node, 0.0) for node in steps.nodes], float)
    mean, negative = _mean_demand(steps)
    people = np.where(negative, 0.0, np.floor(mean / health.population + 0.5))
    people[steps.junction_count :] = 0
    return people


def intake(health: HealthModel, steps: ReportSteps) -> Floats:
    """The litres that one person drinks, by [step, node]."""
    ends = steps.ends
    if health.ingestion == "fixed5":
        drinks = sum((ends + steps.clock - time) // _DAY for time in _DRINKING_TIMES)
        litres = np.diff(drinks, prepend=np.take(drinks, [0])) * health.ingestion_rate / len(_DRINKING_TIMES)
        return np.repeat(litres[:, None], len(steps.nodes), axis=1)
    drawn = np.maximum(steps.demand, 0, dtype=float)
    # In a TSO with demand profiles, TEVA-SPOT takes this mean over every stored step, and not from them.
    mean = drawn.mean(axis=0) if steps.demand_profile else _time_mean(drawn, steps)
    relative = np.divide(drawn, mean, out=np.zeros(drawn.shape), where=mean > 0)
    return relative * (np.diff(ends, prepend=0) * health.ingestion_rate / _DAY)[:, None]


def unreachable(health: HealthModel, steps: ReportSteps) -> str:
    """Why some or all people can never get a dose, which would make a placement look better than it is."""
    people = population(health, steps)
    if not people.any():
        return "the population is 0 at every node. Is one person's demand in the network's flow units?"
    dry = np.flatnonzero((people > 0) & ~intake(health, steps).any(axis=0))
    if not len(dry):
        return ""
    count = f"{people[dry].sum():,.0f} of the {people.sum():,.0f} people never drink"
    if health.ingestion == "fixed5":
        return f"{count}, as the simulation holds none of the five drinking times"
    return (
        f"{count}, as their nodes, such as '{steps.nodes[dry[0]]}', have no demand. Move them, or use fixed5."
    )


def response(curve: Sigmoid | Probit, dose: Floats) -> Floats:
    """The share of people who respond to each dose."""
    with np.errstate(divide="ignore", over="ignore"):
        if isinstance(curve, Sigmoid):
            change = np.expm1(-dose / curve.tau)  # keeps the digits of a small dose when m is -1
            return curve.a * (1 + curve.m + curve.m * change) / (1 + curve.n + curve.n * change)
        z = curve.beta * (np.log10(dose) - math.log10(curve.ld50))
    share = (z > 0).astype(float)
    inside = (z > -39) & (z < 9)  # beyond these the result is exactly 0 or 1
    share[inside] = [0.5 * math.erfc(value) for value in (-z[inside] / math.sqrt(2)).tolist()]
    return share


@functools.lru_cache(maxsize=8)
def response_table(curve: Sigmoid | Probit, body_mass: float) -> tuple[Floats, int]:
    """The response as polynomial pieces, which a kernel evaluates many times faster than the curve.

    A dose's piece is its bit pattern shifted right by the returned amount, so pieces are even on a
    log scale. The remaining bits give the position in the piece, from -1 to 1. Pieces are halved
    until the table is within `_TABLE_ERROR` of the curve.
    """
    knots = np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))
    basis = np.array(
        [np.poly(np.delete(knots, i)) / np.prod(x - np.delete(knots, i)) for i, x in enumerate(knots)]
    )
    for shift in range(49, 42, -1):
        edges = (np.arange((2046 << (52 - shift)) + 1) << shift).view(float)
        low, half = edges[:-1], np.diff(edges) / 2
        values = [response(curve, (low + half * (1 + knot)) / body_mass) for knot in knots]
        # Fitted to the differences, so that a flat piece is exactly flat.
        table = np.sum(
            [np.outer(value - values[0], row) for value, row in zip(values, basis, strict=True)], axis=0
        )
        table[:, -1] += values[0]
        # The ends of a piece are where its error peaks. Doses under 1e-300 do not occur.
        error = np.abs(table.sum(axis=1) - response(curve, edges[1:] / body_mass))[low > 1e-300]
        if error.max() <= _TABLE_ERROR:
            return table, shift
    raise InputError(Fault("the dose-response curve is too steep to evaluate", hint="For a step, use pd."))

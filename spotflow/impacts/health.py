"""The health model: who drinks how much."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spotflow.data.arrays import Bools, Floats, Ints
from spotflow.data.health import HealthModel, Population
from spotflow.data.steps import LITRES_A_SECOND, ReportSteps
from spotflow.errors import Fault, InputError
from spotflow.impacts.people import DRINKING_HOURS

_DAY = 86400
_DRINKING_TIMES = tuple(int(hour * 3600) for hour in DRINKING_HOURS)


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


def population(given: Population, steps: ReportSteps) -> Floats:
    """The people at each node."""
    if isinstance(given, Mapping):
        if unknown := given.keys() - set(steps.nodes):
            raise InputError(Fault(f"the population names node '{min(unknown)}', which the network lacks"))
        return np.array([given.get(node, 0.0) for node in steps.nodes], float)
    mean, negative = _mean_demand(steps)
    people = np.where(negative, 0.0, np.floor(mean / given + 0.5))
    people[steps.junction_count :] = 0
    return people


def drinks(ends: Ints, clock: int) -> Floats:
    """How many of the day's five drinks fall in each step, given the seconds at which the steps end."""
    so_far = np.sum([(ends + clock - time) // _DAY for time in _DRINKING_TIMES], axis=0)
    return np.diff(so_far, prepend=so_far[0]).astype(float)


def sip(health: HealthModel) -> float:
    """The litres in each of those drinks. Where volumes differ, it is for each litre drunk a day."""
    return (health.ingestion_rate or 1) / len(_DRINKING_TIMES)


def dose_per_mg(health: HealthModel, steps: ReportSteps) -> Floats:
    """By node: the share of the water drawn there that one person drinks, when drinking follows demand."""
    drawn = np.maximum(steps.demand, 0, dtype=float)
    # In a TSO with demand profiles, TEVA-SPOT takes this mean over every stored step, and not from them.
    mean = drawn.mean(axis=0) if steps.demand_profile else _time_mean(drawn, steps)
    mean[steps.junction_count :] = 0
    litres_a_day = mean * LITRES_A_SECOND[steps.flow_units] * _DAY
    return np.divide(health.ingestion_rate or 0, litres_a_day, out=np.zeros(len(mean)), where=mean > 0)


def unreachable(health: HealthModel, steps: ReportSteps) -> str:
    """Why some or all people can never get a dose, which would make a placement look better than it is."""
    people = population(health.population, steps)
    if not people.any():
        return "the population is 0 at every node. Is one person's demand in the network's flow units?"
    if health.ingestion == "atus":
        return ""
    by_demand = health.ingestion == "demand"
    intake = dose_per_mg(health, steps) if by_demand else drinks(steps.ends, steps.clock).sum() * sip(health)
    dry = np.flatnonzero((people > 0) & (intake == 0))
    if not len(dry):
        return ""
    count = f"{people[dry].sum():,.0f} of the {people.sum():,.0f} people never drink"
    if health.ingestion == "fixed5":
        return f"{count}, as the simulation holds none of the five drinking times"
    return (
        f"{count}, as their nodes, such as '{steps.nodes[dry[0]]}', have no demand. Move them, or use fixed5."
    )

"""From what a design says of nodes to the candidates that solvers see: their costs, chances and limits."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from spotflow.data.arrays import Floats
from spotflow.placement.problem import Problem, Rule
from spotflow.study.sections.sensor_types import NO_TYPES
from spotflow.study.sections.terms import Terms
from spotflow.study.yaml.fields import Abandon, Field


def by_candidate(field: Field, terms: Terms, by_node: Problem) -> Problem:
    """Restate a problem on nodes as one on candidates. Its rules keep some sensor at a fixed site."""
    candidates = terms.candidates
    wanted = set(terms.types_named(field["types"]) if field["types"] else range(candidates.width))
    allowed = np.zeros((len(terms.nodes), candidates.width), bool)
    allowed[:, sorted(wanted)] = True
    for node, site in terms.sites.items():
        if site.types is not None:
            allowed[node] &= np.isin(range(candidates.width), site.types)
        if site.installed:
            allowed[node] &= node not in by_node.fixed
            allowed[node, site.installed_type] = True
    allowed[list(by_node.infeasible)] = False
    fixed: list[int] = []
    rules = []
    for node in by_node.fixed:
        columns = candidates.columns([node], np.flatnonzero(allowed[node]).tolist())
        if not columns:
            cause = f"{field.name} fixes a sensor at '{terms.nodes[node]}', which takes none of its types"
            raise field["types"].fault(cause, "Allow one of the site's types, or unfix it.")
        if len(columns) == 1:
            fixed += columns
        else:
            rules.append(Rule(f"fixed site {terms.nodes[node]}", columns, at_least=1))
    costs = _prices(terms, by_node.costs, [each.cost for each in terms.types])
    if costs is not None:
        costs[list(terms.installed_columns)] = 0
    yearly = _prices(terms, terms.yearly_costs(), [each.yearly for each in terms.types])
    return replace(
        by_node,
        fixed=tuple(fixed),
        infeasible=tuple(np.flatnonzero(~allowed).tolist()),
        costs=costs,
        detection=_detection(terms, by_node.detection),
        sites=candidates.sites,
        yearly_costs=yearly,
        lifetime_costs=_lifetime_costs(costs, yearly, terms.annuity),
        rules=tuple(rules),
        confirmations=field["confirmations"].attempt(Field.integer) or 1,
    )


def _prices(terms: Terms, by_node: Floats | None, by_type: Sequence[float | None]) -> Floats | None:
    """Add the site's price to the type's. None if neither is given anywhere."""
    if by_node is None and all(price is None for price in by_type):
        return None
    of_sites = np.zeros(len(terms.nodes)) if by_node is None else by_node
    return np.add.outer(of_sites, [price or 0.0 for price in by_type or [0.0]]).ravel()


def _lifetime_costs(costs: Floats | None, yearly: Floats | None, annuity: float | None) -> Floats | None:
    if annuity is None or yearly is None:
        return None if annuity is None else costs
    return yearly * annuity if costs is None else costs + yearly * annuity


def _detection(terms: Terms, by_node: Floats | None) -> Floats | None:
    by_type = [each.probability for each in terms.types or ()]
    if by_node is None and min(by_type, default=1) == 1:
        return None
    return np.outer(np.ones(len(terms.nodes)) if by_node is None else by_node, by_type or [1.0]).ravel()


def perfect_if_it_can_be(problem: Problem, terms: Terms, used: Collection[int]) -> Problem:
    """Drop the chances if only types that the design cannot use are imperfect. Those then stay out."""
    chances = problem.detection
    if not terms.types or chances is None or (chances[[*used, *terms.installed_columns]] < 1).any():
        return problem
    barred = {*problem.infeasible, *np.flatnonzero(chances < 1).tolist()}
    return replace(problem, detection=None, infeasible=tuple(sorted(barred)))


def given_sensors(field: Field, terms: Terms) -> tuple[int, ...]:
    """Read an evaluation's sensors as columns: node ids, or a type for each id."""
    if not isinstance(field.value, dict):
        return typed(field, terms, field.distinct(lambda item: item.position(terms.positions)))

    def columns() -> Iterator[int]:
        for id, child in field.items():
            with child.guard():
                kind = child.choice(terms.candidates.types, "sensor type", NO_TYPES)
                yield from terms.candidates.columns([child.position(terms.positions, id)], [kind])

    if len(sensors := tuple(columns())) < len(field.value):
        raise Abandon
    return sensors


def typed(field: Field, terms: Terms, nodes: Sequence[int]) -> tuple[int, ...]:
    """Give the columns of sensors whose types are not stated. One at an installed site is that site's."""
    candidates = terms.candidates
    installed = {candidates.node(column): column for column in terms.installed_columns}
    if candidates.width > 1 and (unknown := [node for node in nodes if node not in installed]):
        example = f"{terms.nodes[unknown[0]]}: {candidates.types[0]}"
        cause = f"{field.name} does not say which type of sensor is at {terms.ids(unknown)}"
        raise field.fault(cause, f"Write it like sensors: {{{example}}}.")
    return tuple(installed.get(node, node) for node in nodes)

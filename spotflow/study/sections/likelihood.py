"""An incident entry's `likelihood`: a number, a mapping by node, or a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from spotflow.data.arrays import Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.errors import listed
from spotflow.formats.node_values import LARGEST, REST, read_likelihoods
from spotflow.study.checked import Ensemble
from spotflow.study.sections.node_values import read_mapping, record_by_node
from spotflow.study.yaml.fields import Field


def read_likelihood(
    field: Field, nodes: Sequence[str], positions: Mapping[str, int], sources: Sequence[Ints]
) -> Floats:
    """Give each node's likelihood. `sources` are the entry's choices of nodes."""
    assert field.node
    if isinstance(field.node.data, int | float):
        return np.broadcast_to(field.number(), len(nodes))
    if field.is_table:
        named = field.table(lambda source: read_likelihoods(source, nodes))
    else:
        named = read_mapping(field, {**positions, REST: -1})
    record_by_node(field, named)
    values = np.full(len(nodes), named.pop(REST, 1.0))
    values[[positions[id] for id in named]] = list(named.values())
    used = set(np.concatenate(sources).tolist())
    if idle := [id for id in named if positions[id] not in used]:
        field.reading.warnings.append(
            f"{field.name} has no effect at nodes that are not sources of its entry: {listed(idle)}"
        )
    return values


def likelihood_of(incidents: Incidents, by_node: Floats, field: Field) -> Floats:
    """Give each incident's likelihood, which is the product of its sources'."""
    with np.errstate(over="ignore", invalid="ignore"):
        products = np.multiply.reduceat(by_node[incidents.node], incidents.indptr[:-1])
    if not (products <= LARGEST).all():
        cause = f"the product of an incident's likelihoods is above {LARGEST:g}, the limit"
        raise field.fault(cause, "Use smaller numbers.")
    return products


def warn_of_replaced_weights(root: Field, ensembles: Sequence[Ensemble]) -> None:
    """A design's own `weights` take the place of likelihoods and of a sample's factor."""
    if all(ensemble.factors is None for ensemble in ensembles):
        return
    root.reading.warnings += [
        f"{design['weights'].name} replaces the weights that 'likelihood' and 'sample' give the incidents"
        for section in ("placements", "evaluations")
        for _, design in root[section].items()
        if design["weights"]
    ]

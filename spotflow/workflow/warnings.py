"""What a simulation shows that bears on the figures."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from spotflow.data.arrays import Bools, Floats
from spotflow.impacts.health import unreachable
from spotflow.network.hydraulics import Hydraulics, report_steps
from spotflow.study.checked import Archive, Ensemble
from spotflow.transport.injection import Outlets, excess_warning, idle_warning
from spotflow.transport.traits import MSX


def simulation_warnings(
    where: str,
    ensemble: Ensemble,
    released: Bools,
    consumed: Floats,
    hydraulics: Hydraulics | None,
    nodes: Sequence[str],
) -> Iterator[str]:
    source = ensemble.source
    engine = ensemble.traits
    if isinstance(source, Archive):
        steps = source.reader.steps
        outlets = Outlets.of_means(steps)
        step = steps.step
        if growing := source.reader.species is not None:
            engine = MSX  # which made the file
    else:
        assert hydraulics
        outlets = Outlets.of(source, hydraulics)
        step = source.times.quality_step
        growing = source.reactions.growing or source.chemistry is not None
        if ensemble.health:
            steps = report_steps(source, hydraulics, legacy=engine.is_legacy)
    if not growing:
        yield excess_warning(where, ensemble.incidents, consumed, outlets, step, nodes, engine)
    yield idle_warning(where, ensemble.incidents, released, nodes, engine)
    if ensemble.health and (cause := unreachable(ensemble.health, steps)):
        yield f"in {where}, {cause}"

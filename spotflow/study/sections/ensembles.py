"""The `ensembles` section."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from spotflow.data.chemistry import Chemistry
from spotflow.data.health import Yardstick
from spotflow.data.incidents import Incidents
from spotflow.data.measures import has_timed_extent
from spotflow.data.steps import is_metric
from spotflow.digest import digest
from spotflow.formats.archive import open_archive
from spotflow.formats.tso.file import TsoReader
from spotflow.network.load import decaying
from spotflow.network.network import Network
from spotflow.network.prepare import Decay
from spotflow.study.checked import Archive, Ensemble, StudyNetwork
from spotflow.study.sections.health import read_health
from spotflow.study.sections.incidents import NEEDS_MSX, Expanded, read_incidents
from spotflow.study.yaml.fields import Abandon, Field
from spotflow.transport.engines import choose_engine
from spotflow.transport.expand import MOST_INCIDENTS, too_many
from spotflow.transport.traits import TSO


def nodes_and_units(source: Network | Archive) -> tuple[tuple[str, ...], bool]:
    """The node ids, and whether the units are metric."""
    steps = source.reader.steps if isinstance(source, Archive) else source
    return steps.nodes, is_metric(steps.flow_units)


def read_ensembles(section: Field, model: StudyNetwork | None) -> tuple[Ensemble, ...]:
    ensembles: list[Ensemble] = []
    count = 0
    seeds = Counter[int]()
    for name, field in section.items():
        with field.guard():
            ensembles.append(_ensemble(name, field, model, seeds))
            count += len(ensembles[-1].incidents)
            first = model.network if model else ensembles[0].source
            if nodes_and_units(ensembles[-1].source) != nodes_and_units(first):
                other = "the network" if model else ensembles[0].name
                cause = f"{field.name} has other nodes or units than {other}"
                field["tso"].fault(cause, "A study's ensembles must all be on one network.")
        if count > MOST_INCIDENTS:
            raise field.fault(too_many(count).cause)
    if not ensembles or len(ensembles) < len(section.items()):
        raise Abandon
    if not any(ensemble.weight for ensemble in ensembles):
        section.fault("every ensemble has weight 0", "Give one of them a weight above 0.")
    elif not any(ensemble.weights.any() for ensemble in ensembles):
        section.fault("every incident has weight 0", "Give some of their sources a likelihood above 0.")
    if len(ensembles) > 1:
        section.record([ensemble.name for ensemble in ensembles])
    return tuple(ensembles)


def _ensemble(name: str, field: Field, model: StudyNetwork | None, seeds: Counter[int]) -> Ensemble:
    limit, weight = field["detection_limit"].get(Field.number, 0), field["weight"].get(Field.number, 1)
    threshold = field["harm_threshold"].attempt(Field.number) or 0.0
    source: Network | Archive | None = model.network if model else None
    if field["tso"]:
        source = field.attempt(lambda field: _archive(field, model))
    nodes = nodes_and_units(source)[0] if source else None
    people, health = field["health"].attempt(lambda field: read_health(field, nodes, model)) or (None, None)
    if isinstance(source, Archive):
        incidents, factors, strata = Expanded(source.reader.incidents)
        engine, reason = TSO.name, "already simulated"
    else:
        reacting = _with_species(field, source) if field["msx"] and source else source
        if field["species"] and not (field["msx"] or field["tso"]):
            field["species"].fault(f"{field['species'].name} needs an MSX file or an ERD", NEEDS_MSX)
        incidents, factors, strata = read_incidents(field, reacting, seeds)
        assert model and reacting
        if reacting.chemistry:
            field.reading.warnings += _unit_warnings(field.name, reacting.chemistry, incidents)
        source = reacting if reacting.chemistry else _reacting(field, reacting)
        engine, reason = choose_engine(model.engine, source)
    is_measured = field["source_witness"].attempt(Field.text) == "measured"
    if field["health"] and people is None:
        raise Abandon
    yardstick = Yardstick(
        float(limit), threshold, health, _confidence(field, limit), source_is_measured=is_measured or None
    )
    return Ensemble(
        name, incidents, source, engine, reason, yardstick, float(weight), factors, strata, people
    )


def _confidence(ensemble: Field, limit: float) -> int:
    confidence = ensemble["detection_confidence"].attempt(Field.integer) or 1
    if confidence > 1 and limit:
        ensemble.reading.warnings.append(
            f"the detection_limit of {ensemble.name} has no effect: a detection_confidence above 1 counts "
            "any concentration"
        )
    return confidence


def measuring(ensembles: Sequence[Ensemble], measures: Sequence[str]) -> tuple[Ensemble, ...]:
    """With yardsticks that tally what these measures need."""
    timed = has_timed_extent(measures)
    return tuple(replace(each, yardstick=replace(each.yardstick, timed_extent=timed)) for each in ensembles)


def _reacting(ensemble: Field, network: Network) -> Network:
    if not ensemble["decay"]:
        if network.reactions.growing:
            ensemble.reading.warnings.append(
                f"{ensemble.name} uses the .inp file's reactions, whose positive rates make the contaminant "
                "grow. For one that neither grows nor decays, set 'decay: {bulk: 0, wall: 0}'."
            )
        elif network.reactions.active:
            ensemble.reading.warnings.append(
                f"{ensemble.name} uses the .inp file's reactions, which often describe chlorine. "
                "For a contaminant that does not decay, set 'decay: {bulk: 0, wall: 0}'."
            )
        return network
    # EPANET writes decay as a negative rate and most texts as a positive one, so both mean decay.
    decay = Decay(*(abs(float(ensemble["decay"][key].get(Field.number, 0))) for key in ("bulk", "wall")))
    return ensemble.reading.once((network, decay), lambda: decaying(network, decay))


def _with_species(ensemble: Field, network: Network) -> Network:
    from spotflow.transport.msx.load import bulk_position, with_chemistry

    if ensemble["decay"]:
        cause = "decay cannot go with an MSX file, which has all of the reactions"
        ensemble["decay"].fault(cause, "Write the decay as a RATE in that file.")
    path, reading = ensemble["msx"].file(), ensemble.reading
    reacting = ensemble["msx"].attempt(
        lambda _: reading.once((network, path), lambda: with_chemistry(network, path))
    )
    if not (reacting and (chemistry := reacting.chemistry)):
        raise Abandon
    named = ensemble["species"].attempt(lambda field: bulk_position(chemistry, field.text()))
    at = chemistry.measured if named is None else named
    species = chemistry.species[at]
    ensemble["msx"].record_content(chemistry.text)
    ensemble["species"].record(species.name)
    reading.warnings += [f"{ensemble['msx'].name} ({path.name}): {note}" for note in chemistry.notes]
    if species.background:
        reading.warnings.append(
            f"{ensemble.name} measures {species.name}, of which the MSX file has its own sources or initial "
            "quality. They count as contaminant in every incident, for the sensors and for the harm."
        )
    return reading.once((reacting, at), lambda: replace(reacting, chemistry=replace(chemistry, measured=at)))


def _unit_warnings(name: str, chemistry: Chemistry, incidents: Incidents) -> list[str]:
    injected = [chemistry.measured] if incidents.species is None else sorted(set(incidents.species.tolist()))
    uses = [("measures", chemistry.measured, "its limits, its doses and mc")]
    uses += [("injects", at, "the strengths of its incidents") for at in injected]
    return [
        f"{name} {verb} {species.name} in {species.unit}. Read that unit for mg in {where}: "
        "nothing is converted."
        for verb, at, where in uses
        if (species := chemistry.species[at]).unit.upper() != "MG"
    ]


def _archive(ensemble: Field, model: StudyNetwork | None) -> Archive:
    if ensemble["decay"]:
        ensemble["decay"].fault("decay cannot apply to a TSO, whose concentrations are already simulated")
    if ensemble["msx"]:
        ensemble["msx"].fault("an MSX file cannot apply to concentrations that are already simulated")
    flow_units = ensemble["flow_units"].attempt(Field.text) or (model.network.flow_units if model else None)
    species = ensemble["species"].attempt(Field.text)
    reader = open_archive(ensemble["tso"].file(), flow_units, species)
    if species and isinstance(reader, TsoReader):
        ensemble.reading.warnings.append(f"{ensemble['species'].name} has no effect: a TSO has one species")
    folder = str(ensemble["tso"].value).removesuffix(reader.path.name)
    content = [ensemble.reading.uses(folder + path.name, path) for path in reader.files]
    ensemble["tso"].record_content(content)
    stamps = {path: ensemble.reading.watch(path) for path in reader.files}
    units = ensemble["flow_units"].record(reader.steps.flow_units)
    return Archive(reader, digest(content, units, reader.measured), stamps)

"""The `sensor_types` and `lifetime` sections: what can be bought, and for how long it is kept up."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from spotflow.reading.encodings import spell
from spotflow.study import limits
from spotflow.study.checked import Ensemble, SensorType
from spotflow.study.yaml.fields import Abandon, Field

NO_TYPES = "Describe the types under 'sensor_types:'."


def read_sensor_types(section: Field) -> tuple[SensorType, ...]:
    fields = section.items()
    if len(fields) > limits.SENSOR_TYPES:
        cause = f"there are {len(fields):,} sensor types, and the limit is {limits.SENSOR_TYPES}"
        raise section.fault(cause, "Leave out those that cost more than another and notice no more.")
    section.record([name for name, _ in fields])
    return tuple(
        SensorType(
            name,
            cost=field["cost"].attempt(Field.number),
            yearly=field["yearly"].attempt(Field.number),
            probability=field["probability"].get(Field.number, 1),
        )
        for name, field in fields
    )


def read_lifetime(section: Field) -> float:
    """Give the present worth of paying 1 at the end of each year of the sensors' lifetime."""
    years = section["years"].attempt(Field.integer)
    rate = section["discount_rate"].get(Field.number, 0)
    if years is None:
        raise Abandon
    return math.fsum((1 + rate) ** -year for year in range(1, years + 1))


def with_type_limits(root: Field, ensembles: Sequence[Ensemble]) -> tuple[Ensemble, ...]:
    """Give each ensemble the detection limit of every type."""
    names = [ensemble.name for ensemble in ensembles]
    by_type = [_limits(field["detection_limit"], names) for _, field in root["sensor_types"].items()]
    typed = []
    for at, ensemble in enumerate(ensembles):
        field = root["ensembles"][ensemble.name]
        yardstick = ensemble.yardstick
        if yardstick.detection_confidence > 1:
            cause = "a detection_confidence sets every limit aside, so it cannot go with sensor_types"
            field["detection_confidence"].fault(cause, "Give the placement 'confirmations' instead.")
        if field["detection_limit"] and all(at in own for own in by_type):
            root.reading.warnings.append(
                f"the detection_limit of {spell(yardstick.detection_limit)} in {field.name} has no effect, "
                "as every sensor type has its own. Change sensor_types.NAME.detection_limit instead."
            )
        if not field["source_witness"]:
            yardstick = replace(yardstick, source_is_measured=True)
        type_limits = tuple(own.get(at, yardstick.detection_limit) for own in by_type)
        typed.append(replace(ensemble, yardstick=yardstick, type_limits=type_limits))
    return tuple(typed)


def _limits(field: Field, ensembles: Sequence[str]) -> dict[int, float]:
    """Give a type's limit for each ensemble that it names, by position."""
    if not field:
        return {}
    with field.guard():
        if not isinstance(field.value, dict):
            return dict.fromkeys(range(len(ensembles)), _limit(field))
        return {child.choice(ensembles, "ensemble", "", name): _limit(child) for name, child in field.items()}
    return {}


def _limit(field: Field) -> float:
    if str(field.value).lower() == "never":
        field.record("never")
        return math.inf
    return field.number()

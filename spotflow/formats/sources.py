"""The fields that describe a source, which TSG, TSI and scenario files share."""

from __future__ import annotations

from collections.abc import Mapping

from spotflow.data.incidents import SourceType
from spotflow.errors import did_you_mean, listed
from spotflow.reading.records import Record, Records

_NAMES = SourceType.__members__
_NUMBERS = {str(kind.value): kind for kind in SourceType}


def is_type_name(text: str) -> bool:
    return text.upper() in _NAMES


def source_type(records: Records, record: Record, at: int) -> SourceType:
    """A source's type, by number or by name."""
    text = record.fields[at]
    kind = _NUMBERS.get(text, _NAMES.get(text.upper()))
    if kind is None:
        hint = did_you_mean(text, _NAMES) or "The types are 0 CONCEN, 1 MASS, 2 SETPOINT and 3 FLOWPACED."
        raise records.fault(record, f"unknown source type '{text}'", hint)
    return kind


def source_times(records: Records, record: Record, at: int) -> tuple[int, int]:
    """The start at field `at`, and the stop after it."""
    start = records.integer(record, at, "the start, in seconds,")
    stop = records.integer(record, at + 1, "the stop, in seconds,")
    if stop <= start:
        hint = "Both count from the start of the simulation: the stop is not a duration."
        raise records.fault(record, f"the source stops at {stop} s, not after its start at {start} s", hint)
    return start, stop


def source_species(records: Records, record: Record, at: int, species: Mapping[str, int]) -> int:
    """By name in any letter case, or by position. `species` has the positions of an MSX file's bulk ones."""
    text = record.fields[at]
    known = {name.upper(): position for name, position in species.items()} | dict(species)
    known |= {str(position): position for position in species.values()}
    if (position := known.get(text, known.get(text.upper()))) is None:
        names = listed([f"{position} {name}" for name, position in species.items()], 10)
        raise records.fault(record, f"the MSX file has no bulk species '{text}'", f"It has {names}.")
    return position


def check_one_species(records: Records, species: dict[str, Record]) -> None:
    """`species` holds the first record that names each one."""
    for name, record in list(species.items())[1:]:
        cause = f"a second species, '{name}': spotflow follows one contaminant at a time"
        records.fault(record, cause, "Give each species a file of its own.")

"""`.tsg` files: rules for incidents, `node [node ...] type [species] strength start stop`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from spotflow.data.incidents import IncidentRule, SourceType
from spotflow.errors import did_you_mean
from spotflow.formats.sources import check_one_species, is_type_name, source_species, source_times
from spotflow.reading.numbers import is_number
from spotflow.reading.records import Record, Records

_LAYOUT = "node [node ...] type [species] strength start stop"


def read_tsg(path: Path, reacting: Mapping[str, int] | None = None) -> tuple[IncidentRule, ...]:
    """A rule for each line. Nodes stay as typed: `ALL` and `NZD` are not expanded, nor ids checked.

    `reacting` has the positions of an MSX file's bulk species, one of which each line must then name.
    """
    records = Records.read(path, _fits, lambda position, text: True)
    records.records = [record for record in map(_without_comment, records) if record.fields]
    records.skip_header()
    rules = []
    species: dict[str, Record] = {}
    for record in records:
        with records:
            fields = record.fields
            at = _type_field(fields)
            if at is None:
                raise records.fault(record, *_misfit(fields))
            if reacting and at != -5:
                hint = f"With an MSX file, name it after the type: MASS {next(iter(reacting))} 100"
                raise records.fault(record, "the line names no species", hint)
            injected = source_species(records, record, -4, reacting) if reacting else None
            if at == -5 and not reacting:
                species.setdefault(fields[-4].upper(), record)
            sources = tuple((node,) for node in fields[:at] if node)
            if not sources:
                raise records.fault(record, "no node before the source type", f"A line is: {_LAYOUT}")
            strength = records.number(record, -3, "the strength", 0)
            start, stop = source_times(records, record, -2)
            kind = SourceType[fields[at].upper()]
            rules.append(IncidentRule(sources, kind, strength, start, stop, record.line, injected))
    check_one_species(records, species)
    records.finish(needs="incidents")
    for record in species.values():
        cause = f"'{record.fields[-4]}' was taken for a species, and '{record.fields[-3]}' for the strength"
        records.warn(record, cause, "spotflow follows one contaminant, so a species may be left out.")
    return tuple(rules)


def _type_field(fields: Sequence[str]) -> int | None:
    return next((at for at in (-4, -5) if len(fields) >= -at and is_type_name(fields[at])), None)


def _fits(fields: Sequence[str]) -> bool:
    return _type_field(fields) is not None and all(map(is_number, fields[-3:]))


def _without_comment(record: Record) -> Record:
    """Only `;` starts a comment to TEVA-SPOT. `#word` does too, unless it stands where a node belongs."""
    if _fits(record.fields):
        return record
    marked = [at for at, field in enumerate(record.fields) if field.startswith("#")]
    cut = next((at for at in marked if _fits(record.fields[:at])), None)
    if record.text.lstrip().startswith("#") and not any(map(is_type_name, record.fields)):
        cut = 0
    return record._replace(fields=record.fields[:cut])


def _misfit(fields: Sequence[str]) -> tuple[str, str]:
    """The cause and the hint for a line with no type where one belongs."""
    if typed := [at for at, field in enumerate(fields) if is_type_name(field)]:
        found = len(fields) - typed[-1] - 1
        cause = f"expected strength, start and stop after {fields[typed[-1]]}, found {found} fields"
        return cause, "Times are in seconds, with no unit."
    if len(fields) < 5:
        return f"expected at least 5 fields, found {len(fields)}", f"A line is: {_LAYOUT}"
    hint = did_you_mean(fields[-4], SourceType.__members__) or "Use MASS, CONCEN, SETPOINT or FLOWPACED."
    return f"unknown source type '{fields[-4]}'", hint

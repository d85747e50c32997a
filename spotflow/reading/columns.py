"""What a table is expected to hold, and which of its headings stand for that."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from spotflow.reading.numbers import is_amount, is_value

Places = dict[str, list[int]]
"""For each role, the columns whose heading suits it."""

_SUFFIX = r"s? ?(id|index|name|label|number|no|nr|#)?"
NODE = rf"(model |epanet |network )?(node|junction){_SUFFIX}"
INCIDENT = rf"(incident|event|scenario){_SUFFIX}"
CLASS = rf"(sensor )?class(e)?{_SUFFIX}"
ANY_KEY = (f"{NODE}|{INCIDENT}|{CLASS}", "id|index")


class Column(NamedTuple):
    role: str
    headings: tuple[str, ...]
    """Patterns, the surest first."""
    kind: Literal["key", "text", "money", "count", "weight", "share", "degrees", "number"] = "text"
    holds: Callable[[str], bool] = is_amount
    """Whether a cell belongs in it, which tells two columns with like headings apart."""


COST = Column("cost", ("costs?|prices?", "(?!.*cost ?(cent(er|re)|code)).*(cost|price).*"), "money")
_DETECTS = "(?!.*(limit|threshold|level|time|delay|type|detector)).*detect.*"
PROBABILITY = Column("probability", ("probability", ".*prob(?!e|lem).*", _DETECTS), "share")


@dataclass(frozen=True)
class TableLayout:
    columns: tuple[Column, ...]
    fits: Callable[[Sequence[str]], bool]
    """Whether these cells, one for each column, look like a row."""
    needs: tuple[tuple[str, ...], ...] = ()
    """A header must have all the roles of one of these; by default, every role."""
    bare_width: int = 2
    """How many of the columns a file with no header has."""

    @property
    def roles(self) -> list[str]:
        return [column.role for column in self.columns]

    def is_met(self, roles: Collection[str]) -> bool:
        return any(all(role in roles for role in each) for each in self.needs or [self.roles])

    def is_id(self, position: int, text: str) -> bool:
        return position == 0 and self.columns[0].holds(text)

    def padded(self, fields: Sequence[str]) -> list[str]:
        return [*fields, *[""] * (len(self.columns) - len(fields))]

    def fits_bare(self, fields: Sequence[str]) -> bool:
        return len(fields) == self.bare_width and self.fits(self.padded(fields))

    def places(self, cells: Sequence[str], chosen: Mapping[str, str]) -> Places:
        """`chosen` has the user's heading for some roles, where an empty one leaves the role out."""
        names = [_plain(re.sub(r"\(.*?\)|\[.*?\]", " ", cell[:200])) for cell in cells]
        places = {}
        for role, heading in chosen.items():
            exact = [at for at, cell in enumerate(cells) if heading and _plain(cell) == _plain(heading)]
            places[role] = exact or [at for at, name in enumerate(names) if name and name == _plain(heading)]
        for column in (column for column in self.columns if column.role not in chosen):
            free = [at for at in range(len(cells)) if not any(at in taken for taken in places.values())]
            suited = ([at for at in free if re.fullmatch(pattern, names[at])] for pattern in column.headings)
            places[column.role] = next(filter(None, suited), [])
        # Of two columns, the one that is not the key holds the values, whatever it is called.
        filled = [at for at, cell in enumerate(cells) if cell]
        if self.bare_width == len(filled) == 2 and len(keys := places[self.roles[0]]) == 1:
            other = filled[1 - filled.index(keys[0])]
            if (
                self.roles[1] not in chosen
                and self.columns[1].kind not in ("text", "key")
                and not is_value(cells[other])
            ):
                places[self.roles[1]] = [other]
        return {role: places[role] for role in self.roles if places[role]}


def _plain(heading: str) -> str:
    return " ".join(re.sub(r"[-_.:?*]", " ", heading.casefold()).split())

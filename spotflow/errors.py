"""The errors and the warning that spotflow raises."""

from __future__ import annotations

import contextlib
import difflib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from os import PathLike


class SpotflowError(Exception):
    """Something that spotflow can explain without a traceback."""

    exit_status = 1


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input: where it is, its cause, and what to do."""

    cause: str
    file: str | PathLike[str] | None = None
    line: int | None = None
    hint: str = ""
    text: str = ""
    """The offending line, as the user wrote it."""
    column: int | None = None

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line, self.column) if part is not None)
        lines = [f"{place}: {self.cause}" if place else self.cause]
        if text := self.text.strip():
            lines.append(f"    | {text if len(text) <= 120 else text[:117] + '...'}")
        if self.hint:
            lines.append(f"    {self.hint}")
        return "\n".join(lines)


class InputError(SpotflowError):
    """Bad input. It carries every fault found, so that the user can mend them in one go."""

    exit_status = 2
    _SHOWN = 40

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        lines = [str(fault) for fault in self.faults[: self._SHOWN]]
        if len(self.faults) > self._SHOWN:
            lines.append(f"... and {len(self.faults) - self._SHOWN} more")
        return "\n".join(lines)


class InputWarning(UserWarning):
    """Input that was read, but on an assumption that the user should know."""


_TOLD: ContextVar[list[Fault] | None] = ContextVar("told", default=None)


def warn_of(fault: Fault) -> None:
    """An `InputWarning`, unless the caller is gathering them."""
    if (told := _TOLD.get()) is None:
        warnings.warn(str(fault), InputWarning, stacklevel=4)
    else:
        told.append(fault)


@contextlib.contextmanager
def gathering(told: list[Fault]) -> Iterator[None]:
    token = _TOLD.set(told)
    try:
        yield
    finally:
        _TOLD.reset(token)


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A hint that names the nearest valid spelling, or "" when nothing is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f"Did you mean '{by_lower[near[0]]}'?" if near else ""


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")

"""Reading a checked tree: typed values, faults with their lines, and the record of settings."""

from __future__ import annotations

import contextlib
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from spotflow.digest import content_label, file_digest
from spotflow.errors import Fault, InputError, InputWarning, did_you_mean, gathering, listed
from spotflow.files import Stamp, scratch_folder, stamp
from spotflow.reading.encodings import reading
from spotflow.reading.paths import named_by
from spotflow.reading.records import nearest_id
from spotflow.reading.tables import TableSource
from spotflow.study import limits
from spotflow.study.yaml.schema import KeyPath, dotted
from spotflow.study.yaml.times import seconds_of, spell_time
from spotflow.study.yaml.tree import Node, Place

T = TypeVar("T")
D = TypeVar("D")
C = TypeVar("C", bound=Sized)
LISTED = 24
"""The longest list that the settings spell out."""


class Abandon(Exception):
    """Gives up a value whose fault is already noted, so that the rest of the study is still checked."""


@dataclass
class Reading:
    """What is gathered while one study or variant is read."""

    folder: Path
    broken: set[KeyPath]
    faults: list[Fault]
    memo: dict[Any, Any] = field(default_factory=dict)
    """Shared with the variants, so that a file is read once."""
    settings: dict[str, Any] = field(default_factory=dict)
    below: defaultdict[KeyPath, set[str]] = field(default_factory=lambda: defaultdict(set))
    """The settings that were recorded at or under each path."""
    inputs: dict[str, str] = field(default_factory=dict)
    stamps: dict[Path, Stamp] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def once(self, key: Any, make: Callable[[], T]) -> T:
        if key not in self.memo:
            self.memo[key] = make()
        made: T = self.memo[key]
        return made

    def hint(self, nearest: Callable[[str, C], str], word: str, choices: C) -> str:
        """Finding the nearest spelling is slow, so a study that is full of faults gets only the first few."""
        compared = self.memo.get("compared", 0)
        self.memo["compared"] = compared + len(choices)
        return nearest(word, choices) if compared < limits.SPELLINGS else ""

    def watch(self, path: Path) -> Stamp:
        self.stamps[path] = self.once(("stamp", path), lambda: stamp(path))
        return self.stamps[path]

    def uses(self, name: str, path: Path) -> str:
        """Note an input file, and return its hash."""
        self.watch(path)
        with reading(path):  # so that a file that cannot be read is an input error
            self.inputs[name] = self.once(("hash", path), lambda: file_digest(path))
        return self.inputs[name]


@dataclass(frozen=True)
class Field:
    """One place in the study, which may hold nothing. Reading a value records it as a setting."""

    reading: Reading
    path: KeyPath
    node: Node | None
    place: Place
    """Its own, or else that of the nearest value around it."""

    def __bool__(self) -> bool:
        return self.node is not None

    def __getitem__(self, key: str | int) -> Field:
        value = self.node.value if self.node else None
        child = value.get(key) if isinstance(value, dict) and isinstance(key, str) else None
        if isinstance(value, list) and isinstance(key, int):
            child = value[key]
        if child is None:
            return Field(self.reading, (*self.path, key), None, self.place)
        scalar = isinstance(child.value, str)
        place = child.place if scalar else child.key_place or child.place
        return Field(self.reading, (*self.path, key), child, place)

    @property
    def name(self) -> str:
        return dotted(self.path)

    @property
    def value(self) -> str | list[Node] | dict[str, Node]:
        if self.node is None or any(self.path[:n] in self.reading.broken for n in range(len(self.path) + 1)):
            raise Abandon
        return self.node.value

    def items(self) -> list[tuple[str, Field]]:
        keys = self.node.value if self.node and isinstance(self.node.value, dict) else ()
        return [(key, self[key]) for key in keys]

    def each(self) -> list[Field]:
        """A list's items. One value stands for a list of itself."""
        return [self[at] for at in range(len(self.value))] if isinstance(self.value, list) else [self]

    def all(self, read: Callable[[Field], T]) -> list[T]:
        """Read every item, though some have faults, and record them as one setting."""
        fields = self.each()
        values = [item.attempt(read) for item in fields]
        spelled = [self.reading.settings.pop(item.name, None) for item in fields]
        if any(value is None for value in values):
            raise Abandon
        self.record_list(spelled)
        return [value for value in values if value is not None]

    def record_list(self, values: list[Any]) -> None:
        self.record(values if len(values) <= LISTED else f"{len(values):,} values, {content_label(values)}")

    def choice(self, names: Sequence[str], noun: str, remedy: str, name: str | None = None) -> int:
        """Give the position among `names` of this value, or of `name`, its key. Letter case may differ."""
        place = self.place if name is None or not self.node else self.node.key_place or self.place
        typed = str(self.value) if name is None else name
        alike = [at for at, each in enumerate(names) if each == typed]
        alike = alike or [at for at, each in enumerate(names) if each.casefold() == typed.casefold()]
        if len(alike) != 1:
            known = (
                f"There {'is only' if len(names) == 1 else 'are'} {listed(names, 10)}." if names else remedy
            )
            hint = self.reading.hint(did_you_mean, typed, names) or known
            raise replace(self, place=place).fault(f"there is no {noun} '{typed}'", hint)
        if name is None:
            self.record(names[alike[0]])
        return alike[0]

    def distinct(self, read: Callable[[Field], T]) -> list[T]:
        values, seen = self.all(read), set()
        for item, value in zip(self.each(), values, strict=True):
            if value in seen:
                raise item.fault(f"{self.name} lists '{item.value}' twice")
            seen.add(value)
        return values

    def record(self, value: T) -> T:
        self._record({self.name: value})
        return value

    def _record(self, settings: Mapping[str, Any]) -> None:
        self.reading.settings.update(settings)
        for length in range(len(self.path) + 1):
            self.reading.below[self.path[:length]].update(settings)

    def record_content(self, *content: object) -> None:
        """For what is too long to list. Equal content is the same setting, however it was saved."""
        self.record_each({})
        self.record(content_label(content))

    def record_each(self, values: Mapping[str, Any]) -> None:
        """A setting for each id in place of all that was recorded here, so that a change can be named."""
        for key in self.reading.below.pop(self.path, ()):
            self.reading.settings.pop(key, None)
        if len(values) > limits.NAMED_SETTINGS:
            self.record(content_label(values))
        else:
            self._record({f"{self.name}.{id}": value for id, value in values.items()})

    def fault(self, cause: str, hint: str = "") -> Abandon:
        """Note a fault. Raise the result to give up on the value."""
        self.reading.faults.append(self.place.fault(cause, hint))
        return Abandon()

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        """Note the block's faults, placing here those that name no file, and carry on after it."""
        try:
            yield
        except Abandon:
            pass
        except InputError as error:
            self.reading.faults += [f if f.file else self.place.fault(f.cause, f.hint) for f in error.faults]

    def attempt(self, read: Callable[[Field], T]) -> T | None:
        """What `read` gives, or None if the value is absent or has a fault."""
        with self.guard():
            return read(self) if self else None
        return None

    def get(self, read: Callable[[Field], T], default: D) -> T | D:
        """What `read` gives, or the default, which also stands in for a faulty value."""
        value = self.attempt(read)
        if value is None and default is not None:
            self.record(default)
        return default if value is None else value

    def text(self) -> str:
        return self.record(str(self.value))

    def number(self) -> float:
        number = float(str(self.value)) + 0.0  # no negative zero
        self.record(int(number) if number.is_integer() and abs(number) < 2**53 else number)
        return number

    def integer(self) -> int:
        return int(self.number())

    def flag(self) -> bool:
        return self.record(str(self.value).lower() == "true")

    def seconds(self) -> float:
        seconds = seconds_of(text) if len(text := str(self.value)) < 30 else limits.SECONDS + 1
        if seconds > limits.SECONDS:
            raise self.fault(f"{self.name} is {self.value}, and the limit is 10 years")
        self.record(spell_time(float(seconds)))
        return float(seconds)

    def time(self) -> int:
        """In whole seconds."""
        if not (seconds := self.seconds()).is_integer():
            raise self.fault(f"{self.name} must be a whole number of seconds, not {self.value}")
        return int(seconds)

    def span(self) -> int:
        if (seconds := self.time()) == 0:
            raise self.fault(f"{self.name} must be above 0")
        return seconds

    def file(self) -> Path:
        name = str(self.value)
        with self._warnings_kept() as told, gathering(told):
            path = named_by(self.reading.folder / "study", name) if "\0" not in name else Path()
        if not path.is_file():
            others = [other.name for other in path.parent.glob("*")] if path.parent.is_dir() else []
            hint = "" if path.is_dir() else self.reading.hint(did_you_mean, path.name, others)
            raise self.fault(
                f"there is no file '{name}'", hint or "Paths count from the study file's folder."
            )
        self.reading.uses(name, path)
        return path

    def read_file(self, read: Callable[[Path], T]) -> T:
        """Read the file that this names. Its warnings are kept, and those of any file that it names."""
        path = self.file()
        with self._warnings_kept(path) as told, gathering(told):
            return read(path)

    @property
    def is_table(self) -> bool:
        """Whether it is for `table` to read. A node may be called `file`, but its value is a number."""
        file = self["file"].node
        return isinstance(self.value, str) or bool(file and isinstance(file.data, str))

    def table(self, read: Callable[[TableSource], T]) -> T:
        """Read a file, a data frame or several lines of text: this value, or its `file`."""
        with self._warnings_kept() as told:
            return self._read_table(read, told.append)

    @contextlib.contextmanager
    def _warnings_kept(self, own: Path | None = None) -> Iterator[list[Fault]]:
        told: list[Fault] = []
        try:
            yield told
        except InputError:
            for text in self._spelled(told, own):  # which may explain the fault; no results will hold them
                warnings.warn(text, InputWarning, stacklevel=2)
            raise
        self.reading.warnings += self._spelled(told, own)

    def _spelled(self, told: Sequence[Fault], own: Path | None) -> Iterator[str]:
        """With no path, since the results hold them."""
        told = sorted(told, key=lambda each: each.line is not None)  # those of a whole sheet are never cut
        for each in told[:LISTED]:
            text = " ".join(each.text.split())
            line = f", line {each.line} ({text[:60]}{'...' * (len(text) > 60)})" if each.line else ""
            other = f", {Path(each.file).name}" if own and each.file and Path(each.file) != own else ""
            yield f"in {self.name}{other}{line}, {each.cause}. {each.hint}".strip()
        if rest := told[LISTED:]:
            lines = listed([str(each.line) for each in rest], LISTED)
            yield f"in {self.name}, {len(rest):,} more lines have warnings: {lines}"

    def _read_table(self, read: Callable[[TableSource], T], tell: Callable[[Fault], object]) -> T:
        file = self if isinstance(self.value, str) else self["file"]
        source = TableSource(
            Path(text := str(file.value)),
            str(self["sheet"].value) if self["sheet"] else None,
            {role: str(heading.value) for role, heading in self["columns"].items()},
            {"point": ".", "comma": ","}[str(self["decimal"].value)] if self["decimal"] else None,
            file.node.cells if file.node else None,
            tell,
        )
        if source.cells is not None:
            return read(source)
        if "\n" not in text:
            return read(replace(source, path=file.file()))
        with scratch_folder() as folder:
            (folder / "inline").write_text(text, encoding="utf-8")
            try:
                return read(replace(source, path=folder / "inline"))
            except InputError as error:
                line = file.place.line
                moved = (
                    replace(f, file=self.place.file, line=line and line + (f.line or 0)) for f in error.faults
                )
                raise InputError(*moved) from None

    def position(self, positions: Mapping[str, int], id: str | None = None) -> int:
        """Of the node that this names; or of `id`, its key."""
        place = self.place if id is None or not self.node else self.node.key_place or self.place
        id = self.text() if id is None else id
        if id not in positions:
            hint = self.reading.hint(nearest_id, id, positions)
            raise replace(self, place=place).fault(f"there is no node '{id}'", hint)
        return positions[id]

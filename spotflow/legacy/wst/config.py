"""A WST configuration file: its blocks and keys, and their values with the lines that they came from."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from spotflow.errors import Fault, InputError, did_you_mean
from spotflow.legacy.options import warn
from spotflow.reading.encodings import decode, reading
from spotflow.reading.paths import named_by
from spotflow.study import limits
from spotflow.study.yaml.parse import parse_yaml, repeated
from spotflow.study.yaml.tree import Node, Place

_GOAL = "name, goal, statistic, gamma"
_KEYS = {
    "configure": "output prefix, debug",
    "network": "epanet file, water quality timestep, simulation duration",
    "scenario": "tsi file, tsg file, location, type, strength, species, start time, end time, msx file, "
    "msx species, dvf file, erd compression, merlion, signals, scn file",
    "impact": "erd file, metric, tai file, response time, detection limit, detection confidence, "
    "msx species, dvf file",
    "impact data": "name, impact file, nodemap file, weight file, directory",
    "cost": "name, cost file, directory",
    "objective": _GOAL,
    "constraint": f"{_GOAL}, bound, scenario",
    "aggregate": "name, type, goal, value, distinguish detection, disable aggregation",
    "imperfect": "name, sensor class file, junction class file, directory",
    "sensor placement": "name, type, objective, constraint, aggregate, imperfect, location, compute bound, "
    "compute greedy ranking",
    "location": "feasible nodes, infeasible nodes, fixed nodes, unfixed nodes",
    "solver": "name, type, logfile, verbose, options",
    "measurements": "grab samples",
    "inversion": "algorithm, horizon, num injections, measurement failure, negative threshold, "
    "feasible nodes, confidence, merlion water quality model",
    "grabsample": "sample criteria, sample time, threshold, num samples, fixed sensors, feasible nodes, "
    "greedy selection, with weights, filter scenarios",
}
_IDLE = {
    "configure": "output directory, temp directory, keepfiles",
    "scenario": "merlion nsims, ignore merlion warnings",
    "aggregate": "conserve memory",
    "sensor placement": "presolve, modeling language",
    "solver": "threads, problem writer, initial points",
    "inversion": "formulation, model format, positive threshold, candidate threshold, "
    "output impact nodes, ignore merlion warnings",
    "grabsample": "model format",
}
"""Keys that could not change a result. So are those of `configure` that name an executable."""
BLOCKS = tuple(name for name in _KEYS if name != "location")
_OTHER_BLOCKS = (
    *("flushing", "booster msx", "booster mip", "booster quality", "boostersim", "boosterimpact"),
    *("eventdetection", "uq", "visualization"),
)
"""Those of the subcommands that spotflow lacks. One file may serve several subcommands."""
_FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


def is_unset(node: Node) -> bool:
    if isinstance(node.value, str):
        return node.is_null or node.value.lower() in ("", "none")
    return isinstance(node.value, list) and all(map(is_unset, node.value)) if node.value else True


def _items(node: Node | None) -> list[Node]:
    """One value stands for a list of one."""
    values = [] if node is None else node.value if isinstance(node.value, list) else [node]
    return [each for each in values if not is_unset(each)]


@dataclass(frozen=True)
class YamlBlock:
    """A block, or one entry of a block that is a list."""

    title: str
    source: Path
    place: Place
    written: Mapping[str, Node]
    """By key, in lower case. Some may be unset."""

    def __contains__(self, key: str) -> bool:
        return key in self.written and not is_unset(self.written[key])

    def __bool__(self) -> bool:
        return any(key in self for key in self.written)

    def where(self, key: str) -> Place:
        node = self.written.get(key)
        return (node.key_place or node.place) if node else self.place

    def error(self, key: str, cause: str, hint: str = "") -> InputError:
        return InputError(self.where(key).fault(cause, hint))

    def warn(self, key: str, text: str) -> None:
        warn(f"{self.source}:{self.where(key).line}: {text}")

    def need(self, *keys: str) -> None:
        if absent := [key for key in keys if key not in self]:
            raise InputError(*(self.where(key).fault(f"{self.title} needs '{key}'") for key in absent))

    def texts(self, key: str) -> list[str]:
        values = [node.value for node in _items(self.written.get(key))]
        if not all(isinstance(value, str) and "\0" not in value for value in values):
            raise self.error(key, f"'{key}' must be a plain value, or a list of them")
        return [str(value).strip() for value in values]

    def text(self, key: str, default: str = "") -> str:
        first, *more = self.texts(key) or [default]
        if more:
            raise self.error(key, f"'{key}' takes one value, not {1 + len(more)}")
        return first

    def choices(self, key: str, words: Iterable[str]) -> list[str]:
        """As `words` spell them."""
        known = {word.lower(): word for word in words}
        for text in (text for text in self.texts(key) if text.lower() not in known):
            hint = did_you_mean(text, known.values()) or f"Use one of: {', '.join(known.values())}."
            raise self.error(key, f"'{text}' is not a valid {key}", hint)
        return [known[text.lower()] for text in self.texts(key)]

    def choice(self, key: str, words: Iterable[str], default: str = "") -> str:
        return self.choices(key, words)[0] if self.text(key) else default

    def flag(self, key: str) -> bool:
        if (text := self.text(key, "false").lower()) not in _FLAGS:
            raise self.error(key, f"'{key}' must be true or false, not '{self.text(key)}'")
        return _FLAGS[text]

    def numbers(self, key: str, least: float = 0, most: float = math.inf) -> list[float]:
        numbers = []
        for text in self.texts(key):
            try:
                numbers.append(float(text))
            except ValueError:
                numbers.append(math.nan)
            if not math.isfinite(numbers[-1]):
                raise self.error(key, f"'{key}' must be a number, not '{text}'", "Write it like 1500 or 0.5.")
            if numbers[-1] < least:
                raise self.error(key, f"'{key}' must be at least {least:g}, not {text}")
            if numbers[-1] > most:
                raise self.error(key, f"'{key}' must be at most {most:,.0f}, not {text}")
        return numbers

    def number(self, key: str, default: float = 0, least: float = 0, most: float = math.inf) -> float:
        return self.numbers(key, least, most)[0] if self.text(key) else default

    def located(self, name: str) -> Path:
        """Where an input of this name would be."""
        name = _expanded(name)
        if "directory" in self and not PureWindowsPath(name).anchor:
            name = f"{_expanded(self.text('directory'))}/{name}"
        return named_by(self.source, name)

    def files(self, key: str) -> list[Path]:
        paths = [self.located(name) for name in self.texts(key)]
        for path in (path for path in paths if not path.is_file()):
            raise self.error(key, f"there is no file {path}", "Paths count from this file's folder.")
        return paths

    def file(self, key: str) -> Path | None:
        return self.files(key)[0] if self.text(key) else None

    def needed_file(self, key: str) -> Path:
        self.need(key)
        return self.file(key) or Path()

    def output(self, key: str, default: str = "") -> Path:
        name = _expanded(self.text(key, default))
        if unknown := re.search(r"\$\{[^}]*\}", name):
            raise self.error(key, f"the variable {unknown[0]} is not set")
        if PureWindowsPath(name).drive and not Path(name).is_absolute():
            raise self.error(key, f"{name} is not a path on this system", "Give one from this file's folder.")
        if re.search(r"(^|[/\\])\.{0,2}$", name):
            raise self.error(key, f"'{key}' names a folder", "Add a name for the files, as in out/town.")
        return self.source.parent / name.replace("\\", "/")

    def entries(self, key: str) -> list[YamlBlock]:
        """A list's entries. One entry stands for a list of itself."""
        return [
            YamlBlock(key, self.source, node.key_place or node.place, _by_key(node, []))
            for node in _items(self.written.get(key))
        ]

    def block(self, key: str) -> YamlBlock:
        first, *more = self.entries(key) or [YamlBlock(key, self.source, Place(str(self.source)), {})]
        if more:
            warn(f"{self.source}:{more[0].place.line}: only the first entry of '{key}' counts")
        return first

    def idle(self, *titles: str) -> list[str]:
        """The keys of these blocks that are set and could not change a result."""
        found = (
            key
            for title in titles
            for entry in self.entries(title)
            for key in entry.written
            if key in entry and key not in _KEYS[title].split(", ")
        )
        return list(dict.fromkeys(found))


def _expanded(name: str) -> str:
    if name.startswith("${CWD}"):
        return str(Path.cwd()) + os.path.expandvars(name.removeprefix("${CWD}"))
    return os.path.expanduser(os.path.expandvars(name))  # noqa: PTH111, which fails on an unknown user


def _by_key(node: Node, faults: list[Fault]) -> dict[str, Node]:
    values: dict[str, Node] = {}
    for typed, value in node.value.items() if isinstance(node.value, dict) else ():
        if (first := values.setdefault(" ".join(typed.lower().split()), value)) is not value:
            faults.append(repeated(typed, value.key_place or value.place, first))
    return values


def _faults(title: str, node: Node) -> Iterator[Fault]:
    known = [*_KEYS[title].split(", "), *filter(None, _IDLE.get(title, "").split(", "))]
    for entry in _items(node):
        if not isinstance(entry.value, dict):
            yield entry.place.fault(f"'{title}' must hold keys and values")
        twice: list[Fault] = []
        for key, value in _by_key(entry, twice).items():
            if (title, key) == ("sensor placement", "location"):
                yield from _faults(key, value)
            elif key not in known and not (title == "configure" and key.endswith(" executable")):
                yield _unknown(key, value, known, f" in {title}")
        yield from twice


def _unknown(key: str, node: Node, known: Iterable[str], where: str) -> Fault:
    hint = did_you_mean(key, known) or f"The keys are: {', '.join(known)}."
    return (node.key_place or node.place).fault(f"unknown key '{key}'{where}", hint)


def _text(path: Path) -> str:
    with reading(path) as file:
        data = file.read(limits.STUDY_BYTES + 1)
    if len(data) > limits.STUDY_BYTES:
        raise InputError(Fault(f"the file is larger than {limits.STUDY_BYTES:,} bytes, the limit", path))
    return decode(data, path).text


def _parse(path: Path) -> tuple[YamlBlock, list[Fault]]:
    root, faults = parse_yaml(_text(path), str(path))
    return YamlBlock("the file", path, Place(str(path)), _by_key(root, faults)), faults


def is_config(path: Path) -> bool:
    """Whether this is a file for `wst` and not a study. One with faults must not be taken for an output."""
    keys: set[str] = set()
    with contextlib.suppress(InputError):
        keys = set(re.findall(r"^(\w[\w ]*):", _text(path).lower(), re.MULTILINE))
        keys = set(_parse(path)[0].written)
    return "spotflow" not in keys and bool(keys & {*BLOCKS, *_OTHER_BLOCKS} - {"network"})


def read_config(path: Path) -> YamlBlock:
    """The whole file, once every key is known."""
    config, faults = _parse(path)
    if "spotflow" in config.written:
        raise InputError(Fault("this is a study", path, hint="Run it with 'spotflow run'."))
    if not config.written:
        raise InputError(Fault("the file holds no blocks", path, hint="--template writes a sample."))
    for title, node in config.written.items():
        if title in BLOCKS:
            faults += _faults(title, node)
        elif title not in _OTHER_BLOCKS:
            faults.append(_unknown(title, node, BLOCKS, ""))
        elif title in config:
            config.warn(title, f"'{title}' has no effect: it is for a subcommand that spotflow does not have")
    if faults:
        raise InputError(*faults)
    return config

"""What every step has: a key that is known before any work, the steps it needs and the settings it reads."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from spotflow.workflow.cache.store import Store
from spotflow.workflow.outputs.folder import OutputFolder
from spotflow.workflow.progress import Task
from spotflow.workflow.resources import Resources
from spotflow.workflow.timings import Timings

T = TypeVar("T")
Promised = dict[str, Any]
"""What earlier steps will have put in the cache by the time a step runs, by the name of the entry."""


class Found(NamedTuple):
    """What is there of a step's result."""

    cached: bool
    damaged: bool = False
    entries: tuple[str, ...] = ()
    """The names of the cache entries that hold it."""
    incidents: int = 0
    """How many incidents it has yet to simulate."""


@dataclass(frozen=True, eq=False)
class Context:
    """What a step is given. `context[step]` is the value of a step that it needs."""

    store: Store
    resources: Resources = field(default_factory=Resources)
    out: OutputFolder | None = None
    timings: Timings = field(default_factory=Timings)
    values: dict[str, Any] = field(default_factory=dict)
    """By `Step.id`. Only the executor adds to them."""
    cleanup: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)
    """It ends the work that a step leaves running for a later one. The executor closes it."""

    def __getitem__(self, step: Step[T]) -> T:
        value: T = self.values[step.id]
        return value


@dataclass(frozen=True, eq=False, kw_only=True)
class Step(Generic[T]):
    """A piece of work whose value is a `T`. Steps of one kind with equal keys have the same value.

    A kind defines either `run`, or `run_together` if its steps gain by sharing work.
    """

    kind: ClassVar[str]
    is_stored: ClassVar[bool] = True
    """If not, it only derives its value from those that it needs, and users never see it."""
    is_batched: ClassVar[bool] = False
    """Whether it defines `run_together`."""
    is_stoppable: ClassVar[bool] = False
    """Whether it gives its best so far once `Resources.stop` is set. Such steps run side by side."""

    name: str
    key: str
    condition: str = ""
    """Empty for the study as it is written."""
    section: str = ""
    """The part of the study that it comes from."""
    reads: tuple[str, ...] = ()
    """The settings that go into its key, apart from those of its needs. `a.` stands for all under `a`."""
    ignores: tuple[str, ...] = ()
    """The exceptions to `reads`."""

    @property
    def id(self) -> str:
        """The name of its cache entry."""
        return f"{self.kind}/{self.key}"

    @property
    def label(self) -> str:
        return f"{self.name} in {self.condition}" if self.condition else self.name

    @property
    def needs(self) -> Sequence[Step[Any]]:
        return ()

    def look_up(self, context: Context, promised: Promised) -> Found:
        """Find its result without loading it, and promise what is lacking."""
        return look_up_entries(context.store, [self.id], promised)

    def why_new(self, before: Mapping[str, Any]) -> str:
        """Say what is new, if the settings of the last run did not ask for this step."""
        is_new = "." in self.section and not any(key.startswith(f"{self.section}.") for key in before)
        return f"{self.section} is new" if is_new else ""

    def why_else(self, changed: Sequence[Step[Any]]) -> str:
        """Say why it runs though its own settings are the same. `changed` are the needs that are not."""
        return ""

    def load(self, context: Context) -> T | None:
        """Give its stored value, or None if that does not serve after all."""
        return None

    def run(self, context: Context, task: Task) -> T:
        """Work out its value, and store it."""
        raise NotImplementedError

    @classmethod
    def run_together(cls, steps: Sequence[Self], context: Context, task: Task) -> Sequence[T]:
        raise NotImplementedError

    def warnings(self, context: Context) -> Iterable[str]:
        """Give what its value shows that bears on the figures. Empty texts are passed over."""
        return ()


def look_up_entries(store: Store, names: Sequence[str], promised: Promised) -> Found:
    lacking = [name for name in names if store.get(name) is None and name not in promised]
    promised.update(dict.fromkeys(lacking))
    return Found(not lacking, any(name in store.damaged for name in lacking), tuple(names))


@dataclass(frozen=True, eq=False, kw_only=True)
class Given(Step[T]):
    """A value that is known from the start."""

    kind = "given"
    is_stored = False

    value: T

    def run(self, context: Context, task: Task) -> T:
        return self.value

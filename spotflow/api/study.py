"""Loading, building and running studies."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from spotflow.api.results import Results
from spotflow.errors import Fault, InputError
from spotflow.files import scratch_folder
from spotflow.formats.text import read_text
from spotflow.study.load import Document, load
from spotflow.study.network import IN_MEMORY
from spotflow.study.tree import from_python
from spotflow.workflow import run as workflow
from spotflow.workflow.progress import Progress
from spotflow.workflow.session import Options, bytes_of

AnyPath = str | PathLike[str]


class Study:
    """A study's settings, with the keys of the study file. Its files are read when it runs."""

    def __init__(self, settings: Mapping[str, Any], folder: AnyPath = ".") -> None:
        """Paths count from `folder`. A wntr `WaterNetworkModel` may stand for `network` or `network.file`."""
        plain, text = _without_model({"spotflow": 1, **settings})
        self._document = Document(from_python(plain), Path(folder).absolute(), model_text=text)

    @classmethod
    def load(cls, path: AnyPath) -> Study:
        study = cls({})
        study._document = Document.read(Path(path).absolute())
        return study

    def with_settings(self, changes: Mapping[str, Any]) -> Study:
        """A copy with these dotted keys changed, as `--set` does. None removes a key."""
        plain, text = _without_model(changes)
        study = copy.copy(self)
        document = self._document.with_settings(
            (key, from_python(value, keep_none=True)) for key, value in plain.items()
        )
        study._document = replace(document, model_text=text or document.model_text)
        return study

    def validate(self) -> None:
        """Raise an `InputError` with every fault of the study, if it has any."""
        workflow.check_files(load(self._document))

    def __repr__(self) -> str:
        return f"<Study {self._document.stem!r} in {self._document.folder}>"


def _without_model(settings: Mapping[str, Any]) -> tuple[dict[str, Any], str | None]:
    """The settings with a file name in place of a wntr model, and that model as .inp text."""
    texts = []

    def visit(key: str, value: Any) -> Any:
        if isinstance(value, Mapping) and key == "network":
            return {inner: visit(inner, item) for inner, item in value.items()}
        if not hasattr(value, "junction_name_list"):  # asking wntr would mean importing it
            return value
        import wntr

        with scratch_folder() as folder:
            wntr.network.write_inpfile(value, str(folder / "model.inp"))
            # Without wntr's comments, which give the time of writing.
            lines = read_text(folder / "model.inp").split("\n")
            texts.append("\n".join("" if line.startswith(";") else line for line in lines))
        return {"file": IN_MEMORY, "builtin": None} if key == "network" else IN_MEMORY

    return {key: visit(key, value) for key, value in settings.items()}, next(iter(texts), None)


def run(
    study: Study | AnyPath,
    *,
    out: AnyPath | None = None,
    cache: AnyPath | None = None,
    jobs: int | None = None,
    force: bool = False,
    only: str | Sequence[str] = (),
    scheduler: str | None = None,
    memory: str | None = None,
) -> Results:
    """Run a study or a study file, as `spotflow run` does, and write the same files.

    A placement that is infeasible is a row of the results, not an error.
    """
    if jobs is not None and jobs < 1:
        raise InputError(Fault(f"jobs must be at least 1, not {jobs}"))
    document = (study if isinstance(study, Study) else Study.load(study))._document
    options = Options(
        jobs, bytes_of(memory), scheduler, force, only=(only,) if isinstance(only, str) else tuple(only)
    )
    folders = (None if folder is None else Path(folder) for folder in (out, cache))
    outcomes = workflow.run(
        load(document), document.folder, next(folders), next(folders), options, Progress()
    )
    return Results(outcomes[0], {str(o.study.variant): Results(o, {}) for o in outcomes if o.study.variant})

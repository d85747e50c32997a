"""Loading, building and running studies."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from spotflow.api.results import Results
from spotflow.digest import digest
from spotflow.errors import Fault, InputError, InputWarning
from spotflow.files import scratch_folder
from spotflow.reading.encodings import read_text
from spotflow.study.checked import CheckedStudy
from spotflow.study.load import Document, load
from spotflow.study.yaml.tree import from_python
from spotflow.workflow import run as workflow
from spotflow.workflow.resources import Resources, bytes_of

AnyPath = str | PathLike[str]
_DEEPEST_NETWORK = 4
"""The keys on the way to a model, as in `variants.NAME.network.file`."""


class Study:
    """A study's settings. Its files are read when it runs.

    Args:
        settings: The keys of a study file. A wntr `WaterNetworkModel` may stand for `network` or
            `network.file`, and a pandas frame for any table.
        folder: Where the paths in `settings` count from. The results and the cache go there too.

    Example:
        >>> incidents = [{"nodes": "NZD", "strength": 100, "duration": "2h"}]
        >>> daily = {"incidents": incidents, "decay": {"bulk": 0}}
        >>> spotflow.Study({"network": {"builtin": "Net1"}, "ensembles": {"daily": daily}}).validate()
    """

    def __init__(self, settings: Mapping[str, Any], folder: AnyPath = ".") -> None:
        if not isinstance(settings, Mapping):
            raise TypeError("Study takes a mapping of settings. For a file, use Study.load.")
        plain, models = _without_models({"spotflow": 1, **settings})
        self._document = Document(from_python(plain), Path(folder).absolute(), models=models)

    @classmethod
    def load(cls, path: AnyPath) -> Study:
        """Read a study file.

        Args:
            path: The YAML file. The paths in it count from its folder.

        Example:
            >>> spotflow.Study.load("studies/net3.yaml").validate()
        """
        study = cls({})
        study._document = Document.read(Path(path).absolute())
        return study

    def with_settings(self, changes: Mapping[str, Any]) -> Study:
        """Give a copy with some settings changed, as `--set` does.

        Args:
            changes: New values by dotted key. None removes a key.

        Example:
            >>> slow = spotflow.Study.load("studies/net3.yaml").with_settings({"impacts.response_time": "2h"})
        """
        plain, models = _without_models(changes)
        study = copy.copy(self)
        document = self._document.with_settings(
            (key, from_python(value, keep_none=True, key=key)) for key, value in plain.items()
        )
        study._document = replace(document, models={**document.models, **models})
        return study

    def validate(self) -> None:
        """Raise an `InputError` with every fault of the study, if it has any, and give its warnings."""
        workflow.check_files(_load(self._document))

    def __repr__(self) -> str:
        return f"<Study {self._document.stem!r} in {self._document.folder}>"


def _load(document: Document) -> list[CheckedStudy]:
    """Check the study, and give its warnings before any solve, as the terminal does."""
    studies = load(document)
    for text in dict.fromkeys(text for study in studies for text in study.warnings):
        warnings.warn(text, InputWarning, stacklevel=3)
    return studies


def _without_models(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """Put a name in place of each wntr model in the settings, and give the .inp text behind each name."""
    models = {}

    def visit(key: object, value: Any, depth: int) -> Any:
        if isinstance(value, Mapping) and depth < _DEEPEST_NETWORK:
            return {inner: visit(inner, item, depth + 1) for inner, item in value.items()}
        if not hasattr(value, "junction_name_list"):  # asking wntr would mean importing it
            return value
        import wntr

        with scratch_folder() as folder:
            wntr.network.write_inpfile(value, str(folder / "model.inp"))
            lines = read_text(folder / "model.inp").split("\n")
        # Without wntr's comments, which give the time of writing.
        text = "\n".join("" if line.startswith(";") else line for line in lines)
        name = f"WaterNetworkModel {digest(text)[:8]}"
        models[name] = text
        return {"file": name, "builtin": None} if key == "network" else name

    return visit("", settings, 0), models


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

    Args:
        study: A `Study`, or the path of a study file.
        out: The output folder. The default is `results/NAME` beside the study.
        cache: The cache folder. The default is `.spotflow` beside the study.
        jobs: How many cores to use. The default is all of them.
        force: Whether to compute again what is cached.
        only: The names of the placements, evaluations or variants to run. The default is all of them.
        scheduler: The address of a Dask cluster to simulate on, such as `tcp://HOST:8786`.
        memory: The memory for the transport plan and the solvers' index. The default is `1GB`.

    Example:
        >>> spotflow.run("studies/net3.yaml", only="base").placements["status"][0]
        'optimal'
    """
    if jobs is not None and jobs < 1:
        raise InputError(Fault(f"jobs must be at least 1, not {jobs}"))
    document = (study if isinstance(study, Study) else Study.load(study))._document
    resources = Resources(jobs, bytes_of(memory))
    request = workflow.Request(
        _load(document),
        document.folder,
        out=None if out is None else Path(out),
        cache=None if cache is None else Path(cache),
        force=force,
        only=(only,) if isinstance(only, str) else tuple(only),
        scheduler=scheduler,
    )
    outcomes = workflow.run(request, resources)
    return Results(outcomes[0], {str(o.study.variant): Results(o, {}) for o in outcomes if o.study.variant})

"""The `hydraulics` stage."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from spotflow.digest import file_digest
from spotflow.kernels.cache import load_compiler
from spotflow.network.hydraulics import Hydraulics, solve_hydraulics
from spotflow.network.libraries import library
from spotflow.network.prepare import hydraulic_part
from spotflow.study.checked import StudyNetwork
from spotflow.workflow.cache.entry import Entry
from spotflow.workflow.cache.keys import key_of
from spotflow.workflow.session import Session


@dataclass(frozen=True, eq=False)
class Flows:
    key: str
    entry: Entry | None
    """None in a dry run, if it is not cached."""

    @property
    def warnings(self) -> list[str]:
        return list(self.entry.facts) if self.entry else []

    def load(self) -> Hydraulics:
        assert self.entry
        return Hydraulics(**self.entry.arrays(), warnings=tuple(self.entry.facts))


def solve_flows(session: Session, model: StudyNetwork) -> Flows:
    legacy = model.engine == "legacy"
    used = library(model.release)
    inp = hydraulic_part(model.network.inp)  # its warnings give the user's ids
    key = key_of("hydraulics", inp.text(), inp.originals, used.version, file_digest(used.path))
    stage, entry = session.look_up("hydraulics", "network", key, "network")
    if entry is None and not session.options.dry_run:
        with session.running(stage), ThreadPoolExecutor(1) as beside:
            if model.engine != "legacy" and session.jobs > 1:
                beside.submit(load_compiler)  # EPANET takes one core, and the simulation comes next
            arrays = vars(solve_hydraulics(model.network, legacy=legacy)).copy()
            entry = session.store.put(stage.entry_name, arrays.pop("warnings"), arrays)
    return Flows(key, entry)

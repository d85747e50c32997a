"""What sets each engine apart. Other code asks these, and never compares an engine's name."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class EngineTraits:
    name: str
    chunk: int
    """How many incidents make one task for a worker, and one entry in the cache."""
    is_linear: bool = False
    """Whether concentrations scale with the strength, and all incidents go through one routing plan."""
    is_legacy: bool = False
    """Whether it has EPANET 2.0 and TEVA-SPOT's arithmetic."""
    has_chemistry: bool = False
    """Whether it runs an MSX file. That is slow enough to need a forecast, and can crash its process."""
    reads_file: bool = False
    """Whether it only reads concentrations from a file on this machine, where incidents go by position."""
    why_excess: str = ""
    """Why an incident can seem to consume more mass than it injects."""
    why_idle: str = ""
    """A further reason for which an incident can release nothing."""

    @property
    def kernels(self) -> str:
        """The compiled code that it needs, as `kernels/cache.py` names it."""
        return "linear" if self.is_linear else "epanet"

    @property
    def runs_in_threads(self) -> bool:
        """Otherwise it needs a process for each worker, as EPANET changes the working directory."""
        return self.is_linear or self.reads_file


LINEAR = EngineTraits(
    name="linear",
    chunk=256,
    is_linear=True,
    why_excess="This is a fault in spotflow, or in the model's hydraulics.",
)
EPANET = EngineTraits(
    name="epanet",
    chunk=16,
    why_excess="EPANET gains mass in some flow cycles and tanks. The linear engine does not.",
)
LEGACY = EngineTraits(
    name="legacy",
    chunk=16,
    is_legacy=True,
    why_excess="This comes of TEVA-SPOT's arithmetic, which the legacy engine keeps. Use engine: auto.",
    why_idle=", or no quality step begins then",
)
MSX = EngineTraits(
    name="msx", chunk=1, has_chemistry=True, why_idle=", or none of the measured species comes of it"
)
TSO = EngineTraits(
    name="tso",
    chunk=128,
    reads_file=True,
    why_excess="Unless the contaminant grows, this comes of a TSO's means. "
    "Simulate the incidents in a study.",
)
TRAITS = {traits.name: traits for traits in (LINEAR, EPANET, LEGACY, MSX, TSO)}

"""Loading a network with a study's settings."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from spotflow.network.inp import Inp, heading_warnings
from spotflow.network.libraries import Release, wntr_folder
from spotflow.network.network import Network, read_network
from spotflow.network.prepare import Decay, prepare, with_decay, with_times, with_unbalanced
from spotflow.network.releases import pressure_warnings


def builtin_networks() -> dict[str, Path]:
    """The example networks that wntr ships."""
    return {path.stem: path for path in sorted((wntr_folder() / "library" / "networks").glob("*.inp"))}


def load_network(
    inp: Inp,
    *,
    duration: int | None = None,
    quality_step: int | None = None,
    report_step: int | None = None,
    unbalanced: str | None = None,
    release: Release | None = None,
) -> Network:
    """Times are in seconds. A setting that is not given keeps the file's value."""
    prepared = with_unbalanced(prepare(inp, release), unbalanced)
    network = read_network(with_times(prepared, duration, quality_step, report_step))
    times, wanted = network.times, quality_step or network.times.quality_step
    # A quality step that straddled two report steps would count too long in one, and invent mass.
    step = next((s for s in range(times.quality_step, 0, -1) if times.report_step % s == 0), 0)
    notes = [f"the quality step is shortened to {step} s, to fit the hydraulic and report steps"]
    return replace(
        network,
        # Spelled out, so that the copy is the same whether a time came from the file or from the study.
        inp=with_times(prepared, times.duration, step, times.report_step),
        times=replace(times, quality_step=step),
        notes=(*(notes if step < wanted else ()), *heading_warnings(inp), *pressure_warnings(inp)),
    )


def decaying(network: Network, decay: Decay | None) -> Network:
    """The network with `decay` in place of its own reactions, if one is given."""
    if decay is None:
        return network
    reacting = read_network(with_decay(network.inp, decay))
    return replace(reacting, demand_change=network.demand_change, cut_off=network.cut_off)

"""EPANET's four tank mixing models, as plan rows.

Each takes a step's inflow, adds the terms of the tank's new value, and returns their total.
"""

from __future__ import annotations

from typing import NamedTuple

from spotflow.data.arrays import Bools
from spotflow.kernels.decorators import inlined
from spotflow.transport.linear.parcels import (
    INNER,
    Ledger,
    add_parcel_term,
    add_term,
    close_row,
    draw,
    push,
    release,
)

MIXED, TWO_COMPARTMENTS, FIFO, LIFO = range(4)
BOTTOM, TOP = 0, 1


class Exchange(NamedTuple):
    """What enters and leaves a tank in one step."""

    node: int
    queue: int
    inflow: int
    """The slot of the mean of what enters."""
    volume_in: float
    volume_out: float
    departs: Bools
    """See `Nodes`."""


@inlined
def _blend(ledger: Ledger, node: int, index: int, added: float) -> None:
    """Stir a volume whose terms are already added into a parcel. Its volume is left to the caller."""
    parcel = ledger.parcels.records[index]
    add_parcel_term(ledger, index, parcel.volume)
    slot = close_row(ledger, node, INNER, parcel.volume + added)
    release(ledger, parcel.slot)
    parcel.slot, parcel.share, parcel.since = slot, 1.0, ledger.counts[0].step + 1


@inlined
def _mixed(ledger: Ledger, tank: Exchange) -> float:
    index = ledger.ends[tank.queue, TOP]
    if tank.volume_in > 0:
        add_term(ledger, tank.inflow, tank.volume_in)
        _blend(ledger, tank.node, index, tank.volume_in)
    contents = ledger.parcels.records[index]
    contents.volume = max(0.0, contents.volume + (tank.volume_in - tank.volume_out))
    add_parcel_term(ledger, index, 1.0)
    return 1.0


@inlined
def _two_compartments(ledger: Ledger, tank: Exchange, zone: float) -> float:
    """Water enters and leaves by a mixing zone, which overflows into a stagnant one and refills from it."""
    top, bottom = ledger.ends[tank.queue, TOP], ledger.ends[tank.queue, BOTTOM]
    mixing, stagnant = ledger.parcels.records[top], ledger.parcels.records[bottom]
    net = tank.volume_in - tank.volume_out
    overflow = max(0.0, mixing.volume + net - zone) if net > 0 else 0.0
    refill = min(stagnant.volume, -net) if net < 0 else 0.0
    if tank.volume_in + refill > 0:
        add_term(ledger, tank.inflow, tank.volume_in)
        add_parcel_term(ledger, bottom, refill)
        _blend(ledger, tank.node, top, tank.volume_in + refill)
    if overflow > 0:
        add_parcel_term(ledger, top, overflow)
        _blend(ledger, tank.node, bottom, overflow)
    if 0 < refill < -net or (net == 0 and tank.volume_in + stagnant.volume > 0):
        tank.departs[tank.node] = True
    mixing.volume = max(0.0, mixing.volume + net + refill - overflow)
    stagnant.volume += overflow - refill
    add_parcel_term(ledger, top, 1.0)
    return 1.0


@inlined
def _draw_down(ledger: Ledger, tank: Exchange, side: int, volume: float) -> float:
    taken = draw(ledger, tank.queue, side, volume, True)
    if (
        ledger.parcels.records[ledger.ends[tank.queue, side]].volume == 0
    ):  # EPANET would give that water out again
        tank.departs[tank.node] = True
    return taken


@inlined
def _first_in_first_out(ledger: Ledger, tank: Exchange) -> float:
    if tank.volume_in > 0:
        push(ledger, tank.queue, TOP, tank.volume_in, tank.inflow)
    if tank.volume_out > 0:
        return _draw_down(ledger, tank, BOTTOM, tank.volume_out)
    add_parcel_term(ledger, ledger.ends[tank.queue, BOTTOM], 1.0)
    return 1.0


@inlined
def _last_in_first_out(ledger: Ledger, tank: Exchange) -> float:
    net = tank.volume_in - tank.volume_out
    if net <= 0 < tank.volume_out:
        tank.departs[tank.node] |= net == 0
        add_term(ledger, tank.inflow, tank.volume_in)
        return tank.volume_in + _draw_down(ledger, tank, TOP, -net)
    if net > 0:
        push(ledger, tank.queue, TOP, net, tank.inflow)
    add_parcel_term(ledger, ledger.ends[tank.queue, TOP], 1.0)
    return 1.0


@inlined
def mix(ledger: Ledger, tank: Exchange, model: int, zone: float) -> float:
    if model == MIXED:
        return _mixed(ledger, tank)
    if model == TWO_COMPARTMENTS:
        return _two_compartments(ledger, tank, zone)
    if model == FIFO:
        return _first_in_first_out(ledger, tank)
    return _last_in_first_out(ledger, tank)

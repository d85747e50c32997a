"""The planner's bookkeeping: parcels of water, the slots that name their contents, and plan rows.

The planner never sees a concentration. A parcel holds a *slot*: the place where a sweep will keep
the value of the row that filled the parcel. A row is a weighted sum of slots, its *terms*.
Volumes are in cubic feet.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spotflow.data.arrays import Floats, Ints, Structs
from spotflow.kernels.decorators import inlined
from spotflow.kernels.lanes import short_loop

NONE = -1
CLEAN = 0
"""The slot of water that was there at the start. It is always 0, so it makes no term."""

# A row's role, as bits: its value is what a sensor at the node reads; sources act on it.
INNER, OBSERVED, OUTLET = 0, 1, 2

# Unsigned, so that a sweep does not test each index for a negative one.
ROW = np.dtype([("node", "u4"), ("slot", "u4"), ("first", "u4"), ("end", "u4"), ("role", "u1")])
"""A row's terms are `first:end`."""
TERM = np.dtype([("weight", "f4"), ("slot", "u4")])
LEAST_WEIGHT = 2.0**-66
"""Weights are raised to this, so that no trace is lost to single precision."""
PARCEL = np.dtype([("volume", "f8"), ("share", "f8"), ("slot", "i4"), ("queue", "i4"), ("next", "i4", (2,))])
"""`share` is what decay has left of the slot's value. `next` is the neighbour toward each end."""
SLOT = np.dtype([("holders", "i4"), ("node", "i4"), ("next", "i4")])
COUNTS = np.dtype(
    [(name, "i8") for name in ("rows", "terms", "first_term", "parcels", "spare_parcel", "slots")]
)


class Ledger(NamedTuple):
    counts: Structs
    """One record: how much of each array is in use."""
    rows: Structs
    terms: Structs
    amounts: Floats
    """The weights of the row being made, before they are divided and rounded."""
    parcels: Structs
    ends: Ints
    """[queue, side]: the parcel at each end. Each link has a queue, and after them each node."""
    slots: Structs
    spare_slot: Ints
    """By node. A slot stays with its node, so a sweep may skip the nodes that nothing has reached."""


@inlined
def hold(ledger: Ledger, slot: int) -> None:
    ledger.slots[slot].holders += 1


@inlined
def release(ledger: Ledger, slot: int) -> None:
    entry = ledger.slots[slot]
    entry.holders -= 1
    if entry.holders == 0 and slot != CLEAN:
        entry.next = ledger.spare_slot[entry.node]
        ledger.spare_slot[entry.node] = slot


@inlined
def add_term(ledger: Ledger, slot: int, weight: float) -> None:
    if slot != CLEAN and weight > 0:
        counts = ledger.counts[0]
        ledger.terms[counts.terms].slot, ledger.amounts[counts.terms - counts.first_term] = slot, weight
        counts.terms += 1


@inlined
def add_parcel_term(ledger: Ledger, parcel: int, volume: float) -> None:
    add_term(ledger, ledger.parcels[parcel].slot, ledger.parcels[parcel].share * volume)


@inlined
def close_row(ledger: Ledger, node: int, role: int, total: float) -> int:
    """Make a row of the terms added since the last, over `total`. The caller holds the returned slot."""
    counts = ledger.counts[0]
    for term in range(counts.first_term, counts.terms):
        short_loop()
        ledger.terms[term].weight = max(ledger.amounts[term - counts.first_term] / total, LEAST_WEIGHT)
    slot = np.int64(ledger.spare_slot[node])
    if slot == NONE:
        slot = counts.slots
        counts.slots += 1
        ledger.slots[slot].node = node
    else:
        ledger.spare_slot[node] = ledger.slots[slot].next
    ledger.slots[slot].holders = 1
    row = ledger.rows[counts.rows]
    row.node, row.slot, row.first, row.end, row.role = node, slot, counts.first_term, counts.terms, role
    counts.rows += 1
    counts.first_term = counts.terms
    return int(slot)


@inlined
def push(ledger: Ledger, queue: int, side: int, volume: float, slot: int) -> None:
    """Put a new parcel at one end of a queue."""
    counts = ledger.counts[0]
    index = counts.spare_parcel
    if index == NONE:
        index = counts.parcels
        counts.parcels += 1
    else:
        counts.spare_parcel = ledger.parcels[index].next[0]
    parcel, neighbour = ledger.parcels[index], ledger.ends[queue, side]
    parcel.volume, parcel.share, parcel.slot, parcel.queue = volume, 1.0, slot, queue
    parcel.next[side], parcel.next[1 - side] = NONE, neighbour
    if neighbour == NONE:
        ledger.ends[queue, 1 - side] = index
    else:
        ledger.parcels[neighbour].next[side] = index
    ledger.ends[queue, side] = index
    hold(ledger, slot)


@inlined
def _pop(ledger: Ledger, queue: int, side: int) -> None:
    index = ledger.ends[queue, side]
    parcel = ledger.parcels[index]
    neighbour = parcel.next[1 - side]
    ledger.ends[queue, side] = neighbour
    if neighbour == NONE:
        ledger.ends[queue, 1 - side] = NONE
    else:
        ledger.parcels[neighbour].next[side] = NONE
    release(ledger, parcel.slot)
    parcel.share, parcel.next[0] = 0.0, ledger.counts[0].spare_parcel
    ledger.counts[0].spare_parcel = index


@inlined
def draw(ledger: Ledger, queue: int, side: int, volume: float, bottomless: bool) -> float:
    """Take a volume from one end of a queue as terms, and return how much there was to take.

    In a `bottomless` queue, a tank's, the last parcel gives whatever is still wanted and stays.
    """
    taken = 0.0
    while volume > 0 and ledger.ends[queue, side] != NONE:
        index = ledger.ends[queue, side]
        parcel = ledger.parcels[index]
        stays = bottomless and parcel.next[1 - side] == NONE
        part = volume if stays else min(volume, parcel.volume)
        add_parcel_term(ledger, index, part)
        taken += part
        volume -= part
        if part < parcel.volume or stays:
            parcel.volume = max(0.0, parcel.volume - part)
        else:
            _pop(ledger, queue, side)
    return taken

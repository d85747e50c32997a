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
ROW = np.dtype([("node", "u4"), ("slot", "u4"), ("end", "u4"), ("step", "u1"), ("role", "u1")])
"""A row's terms go from the `end` of the row before it to its own. Its `step` counts within its block."""
TERM = np.dtype([("weight", "f4"), ("slot", "u4")])
LEAST_WEIGHT = 2.0**-66
"""Weights are raised to this, so that no trace is lost to single precision."""
PARCEL = np.dtype(
    [
        *((name, "f8") for name in ("volume", "share")),
        *((name, "i4") for name in ("slot", "owner", "next_spare", "since")),
        ("next", "i4", (2,)),
    ]
)
"""`owner` is its queue. `share` is what decay had left of the slot's value as step `since` began. `next` is
the neighbour toward each end."""
SLOT = np.dtype([(name, "i4") for name in ("holders", "owner", "next_spare")])
"""`owner` is its node."""
COUNTS = np.dtype([(name, "i8") for name in ("rows", "terms", "first_term", "step")])
RUN = 8
"""How many neighbouring records a pool gives an owner at a time."""


class Pool(NamedTuple):
    """Records that stay with their owners.

    An owner uses its own in turn, so those that are read together lie together in memory.
    """

    records: Structs
    used: Ints
    """One number: how many of them have an owner."""
    spare: Ints
    """By owner: the first and the last of its spare records. The first is NONE if it has none."""


def new_pool(kind: np.dtype[np.void], owners: int, room: int, reserved: int = 0) -> Pool:
    return Pool(np.zeros(room, kind), np.array([reserved]), np.full((owners, 2), NONE, np.int32))


class Ledger(NamedTuple):
    counts: Structs
    """One record: how many rows and terms there are, and the step of the block that is being routed."""
    rows: Structs
    terms: Structs
    amounts: Floats
    """The weights of the row being made, before they are divided and rounded."""
    parcels: Pool
    ends: Ints
    """[queue, side]: the parcel at each end. Each link has a queue, and after them each node."""
    slots: Pool
    """A slot stays with its node, so a sweep may skip the nodes that nothing has reached."""
    kept: Floats
    """[queue, step of the block]: the share that decay leaves. Empty if nothing reacts."""


@inlined
def _give_back(pool: Pool, index: int) -> None:
    owner = pool.records[index].owner
    if pool.spare[owner, 0] == NONE:
        pool.spare[owner, 0] = index
    else:
        pool.records[pool.spare[owner, 1]].next_spare = index
    pool.spare[owner, 1], pool.records[index].next_spare = index, NONE


@inlined
def _take(pool: Pool, owner: int) -> int:
    if pool.spare[owner, 0] == NONE:
        first, last = pool.used[0], pool.used[0] + RUN - 1
        for index in range(first, last + 1):
            short_loop()
            pool.records[index].owner, pool.records[index].next_spare = (
                owner,
                NONE if index == last else index + 1,
            )
        pool.spare[owner, 0], pool.spare[owner, 1], pool.used[0] = first, last, last + 1
    index = pool.spare[owner, 0]
    pool.spare[owner, 0] = pool.records[index].next_spare
    return int(index)


@inlined
def release(ledger: Ledger, slot: int) -> None:
    entry = ledger.slots.records[slot]
    entry.holders -= 1
    if entry.holders == 0 and slot != CLEAN:
        _give_back(ledger.slots, slot)


@inlined
def overwrite(ledger: Ledger, slot: int) -> None:
    """Release a slot. If that frees it, its node's next row takes it, and so finds it in the cache."""
    entry, spare = ledger.slots.records[slot], ledger.slots.spare
    entry.holders -= 1
    if entry.holders == 0 and slot != CLEAN:
        if spare[entry.owner, 0] == NONE:
            spare[entry.owner, 1] = slot
        entry.next_spare, spare[entry.owner, 0] = spare[entry.owner, 0], slot


@inlined
def add_term(ledger: Ledger, slot: int, weight: float) -> None:
    if slot != CLEAN and weight > 0:
        counts = ledger.counts[0]
        ledger.terms[counts.terms].slot, ledger.amounts[counts.terms - counts.first_term] = slot, weight
        counts.terms += 1


@inlined
def _share(ledger: Ledger, index: int, step: int) -> float:
    """After the decay of that step."""
    parcel = ledger.parcels.records[index]
    share: float = parcel.share
    if len(ledger.kept):
        for earlier in range(parcel.since, step + 1):
            share *= ledger.kept[parcel.owner, earlier]
    return share


@inlined
def end_block(ledger: Ledger) -> None:
    """Bring every parcel's decay up to date."""
    for index in range(ledger.parcels.used[0] * (len(ledger.kept) > 0)):
        ledger.parcels.records[index].share = _share(ledger, index, ledger.kept.shape[1] - 1)
        ledger.parcels.records[index].since = 0


@inlined
def add_parcel_term(ledger: Ledger, parcel: int, volume: float) -> None:
    add_term(
        ledger, ledger.parcels.records[parcel].slot, _share(ledger, parcel, ledger.counts[0].step) * volume
    )


@inlined
def close_row(ledger: Ledger, node: int, role: int, total: float) -> int:
    """Make a row of the terms added since the last, over `total`. The caller holds the returned slot."""
    counts = ledger.counts[0]
    for term in range(counts.first_term, counts.terms):
        short_loop()
        ledger.terms[term].weight = max(ledger.amounts[term - counts.first_term] / total, LEAST_WEIGHT)
    slot = _take(ledger.slots, node)
    ledger.slots.records[slot].holders = 1
    row = ledger.rows[counts.rows]
    row.node, row.slot, row.end, row.step, row.role = node, slot, counts.terms, counts.step, role
    counts.rows += 1
    counts.first_term = counts.terms
    return slot


@inlined
def push(ledger: Ledger, queue: int, side: int, volume: float, slot: int) -> None:
    """Put a new parcel at one end of a queue."""
    index = _take(ledger.parcels, queue)
    parcel, neighbour = ledger.parcels.records[index], ledger.ends[queue, side]
    parcel.volume, parcel.share, parcel.slot, parcel.since = volume, 1.0, slot, ledger.counts[0].step + 1
    parcel.next[side], parcel.next[1 - side] = NONE, neighbour
    if neighbour == NONE:
        ledger.ends[queue, 1 - side] = index
    else:
        ledger.parcels.records[neighbour].next[side] = index
    ledger.ends[queue, side] = index
    ledger.slots.records[slot].holders += 1


@inlined
def _pop(ledger: Ledger, queue: int, side: int) -> None:
    index = ledger.ends[queue, side]
    parcel = ledger.parcels.records[index]
    neighbour = parcel.next[1 - side]
    ledger.ends[queue, side] = neighbour
    if neighbour == NONE:
        ledger.ends[queue, 1 - side] = NONE
    else:
        ledger.parcels.records[neighbour].next[side] = NONE
    release(ledger, parcel.slot)
    parcel.share = 0.0
    _give_back(ledger.parcels, index)


@inlined
def draw(ledger: Ledger, queue: int, side: int, volume: float, bottomless: bool) -> float:
    """Take a volume from one end of a queue as terms, and return how much there was to take.

    In a `bottomless` queue, a tank's, the last parcel gives whatever is still wanted and stays.
    """
    taken = 0.0
    while volume > 0 and ledger.ends[queue, side] != NONE:
        index = ledger.ends[queue, side]
        parcel = ledger.parcels.records[index]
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

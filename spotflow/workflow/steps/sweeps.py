"""Sharing sweeps: incidents that differ only in strength, or in how they are judged, are simulated once."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from spotflow.data.arrays import LANES, Floats, Ints
from spotflow.data.incidents import Incidents
from spotflow.impacts.traces import Traces, Views
from spotflow.study.checked import Archive
from spotflow.transport.engines import batch_order
from spotflow.workflow.pools.engines import Chunk, Job

HASH = np.dtype("S16")
_CHUNK_VALUES = 2_000_000
"""Incidents times report steps."""
_STRENGTHS = 8
"""The most strengths of one incident that a sweep tallies by one yardstick."""


def incident_hashes(incidents: Incidents) -> np.ndarray:
    species = () if incidents.species is None else (incidents.species,)
    sources = np.column_stack([*incidents.columns, *species]).astype("<f8", copy=False)
    raw, bounds = sources.reshape(-1).view(np.uint8).data, incidents.indptr * sources.strides[0]
    spans = pairwise(bounds)
    hashes = (hashlib.blake2b(raw[start:stop], digest_size=HASH.itemsize).digest() for start, stop in spans)
    return np.fromiter(hashes, HASH, len(incidents))


@dataclass(frozen=True, eq=False)
class Need:
    """The distinct incidents that are not yet cached under one yardstick."""

    group: str
    incidents: Incidents
    hashes: np.ndarray
    """For a TSO, their positions in it."""


class Sweeps:
    """A job's chunks. The job has a yardstick for each need."""

    def __init__(self, job: Job, needs: Sequence[Need], report_steps: int) -> None:
        self.job, self._needs = job, needs
        incidents = Incidents.concatenate([need.incidents for need in needs])
        self._hashes = np.concatenate([need.hashes for need in needs])
        self._need = np.repeat(np.arange(len(needs)), [len(need.hashes) for need in needs])
        self._scale: Floats = np.ones(len(incidents))
        shapes = self._hashes
        if job.engine.is_linear:
            incidents, self._scale = incidents.normalised()
            shapes = incident_hashes(incidents)
        shape = np.unique(shapes, return_inverse=True)[1]
        turn, strength = np.divmod(_repeats(shape * len(needs) + self._need), _STRENGTHS)
        self._view = self._need * _STRENGTHS + strength
        # Swept incident `s` stands for every wanted one whose `swept` is `s`.
        _, self._first, swept = np.unique(turn * len(shape) + shape, return_index=True, return_inverse=True)
        self._incidents = incidents.take(self._first)

        size = min(job.engine.chunk, max(_CHUNK_VALUES // report_steps // LANES, 1) * LANES)
        self.chunks = self._deal(size)
        chunk, self._lane = np.zeros((2, len(self._first)), np.int64)
        for number, members in enumerate(self.chunks):
            chunk[members], self._lane[members] = number, np.arange(len(members))
        self._lane, order = self._lane[swept], np.argsort(chunk[swept], kind="stable")
        self._wanted = np.split(order, np.flatnonzero(np.diff(chunk[swept][order])) + 1)

    def _deal(self, size: int) -> list[Ints]:
        source, hydraulics = self.job.source, self.job.hydraulics
        if isinstance(source, Archive):
            order = np.argsort(self._hashes[self._first].astype(np.int64))
            return np.split(order, range(size, len(order), size))
        assert hydraulics
        return deal(batch_order(source, hydraulics, self._incidents), size)

    def chunk(self, number: int) -> Chunk:
        members, wanted = self.chunks[number], self._wanted[number]
        views, view = np.unique(self._view[wanted], return_inverse=True)
        scale = np.zeros((len(views), len(members)))
        scale[view, self._lane[wanted]] = self._scale[wanted]
        positions = (
            self._hashes[self._first[members]].astype(np.int64) if self.job.engine.reads_file else members
        )
        return Chunk(self._incidents.take(members), Views(views // _STRENGTHS, scale), positions)

    def results(self, number: int, by_view: Sequence[Traces]) -> Iterator[tuple[str, np.ndarray, Traces]]:
        """For each view of a chunk: the cache's group, the incidents' hashes, and their traces."""
        wanted = self._wanted[number]
        for view, traces in zip(np.unique(self._view[wanted]).tolist(), by_view, strict=True):
            own = wanted[self._view[wanted] == view]
            own = own[np.argsort(self._lane[own])]
            kept = traces if len(own) == len(traces) else traces.take(self._lane[own])
            yield self._needs[view // _STRENGTHS].group, self._hashes[own], kept


def _repeats(keys: Ints) -> Ints:
    """How often each key has come before."""
    order = np.argsort(keys, kind="stable")
    repeats = np.empty(len(keys), np.int64)
    repeats[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return repeats


def deal(order: Ints, size: int) -> list[Ints]:
    """Chunks of at most `size`, to which whole batches are dealt like cards.

    A batch at one end of the order can cost a hundred times one at the other. Chunks of like cost keep every
    worker busy to the end, and make the time left true.
    """
    batch = min(size, LANES)
    batches = np.split(order, range(batch, len(order), batch))
    count = -(-len(batches) // (size // batch))
    return [np.concatenate(batches[first::count]) for first in range(count)]

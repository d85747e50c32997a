"""Small networks, and a short way to run them."""

import functools
from dataclasses import dataclass

import numpy as np

from spotflow.data.health import Yardstick
from spotflow.data.incidents import IncidentRule, Incidents, SourceType
from spotflow.impacts.assemble import Piece, assemble
from spotflow.impacts.exposure import build_exposure
from spotflow.impacts.traces import Views
from spotflow.network.hydraulics import report_steps, solve_hydraulics
from spotflow.network.inp import Inp
from spotflow.network.load import builtin_networks, load_network
from spotflow.reading.encodings import read_text
from spotflow.transport.engines import open_engine
from spotflow.transport.expand import expand
from spotflow.transport.linear.plan import _Planner
from spotflow.transport.linear.sweep import UNIT

HOUR = 3600
FOREVER = 1000 * HOUR
_GALLON = 3.785411784
# Litres a second in each flow unit, and whether its lengths are metric.
UNITS = {
    "CFS": (28.316846592, False),
    "GPM": (_GALLON / 60, False),
    "MGD": (_GALLON * 1e6 / 86400, False),
    "IMGD": (4.54609e6 / 86400, False),
    "AFD": (1233481.8375 / 86400, False),
    "LPS": (1, True),
    "LPM": (1 / 60, True),
    "MLD": (1e6 / 86400, True),
    "CMH": (1 / 3.6, True),
    "CMD": (1 / 86.4, True),
}


def town(extra="", *, units="LPS", tank_top=12, overflow="NO"):
    """Loops, a pump, a valve, a check valve, a well, a dead end and a tank that fills and drains."""
    flow, metric = UNITS[units]
    m, mm = (1, 1) if metric else (0.3048, 25.4)
    junctions = [
        ("in", 0, "day"),
        ("A", 4, "day"),
        ("B", 9, "day"),
        ("C", 7, "late"),
        ("D", 8, "day"),
        ("E", 5, "late"),
        ("F", 2, "day"),
        ("well", -3, "shift"),
        ("end", 0.6, "shift"),
    ]
    pipes = [
        ("in", "A", 310, 300, ""),
        ("A", "B", 820, 200, ""),
        ("C", "A", 640, 200, ""),
        ("B", "D", 23, 150, ""),
        ("C", "D", 930, 150, ""),
        ("B", "C", 470, 100, ""),
        ("D", "T", 150, 200, ""),
        ("T", "E", 260, 100, ""),
        ("C", "E", 540, 100, "0 CV"),
        ("well", "B", 380, 100, ""),
        ("F", "end", 90, 100, ""),
    ]
    lines = [
        "[JUNCTIONS]",
        *(f"{name} 0 {demand / flow} {pattern}" for name, demand, pattern in junctions),
        f"[RESERVOIRS]\nR {10 / m}",
        f"[TANKS]\nT {40 / m} {4 / m} {0.5 / m} {tank_top / m} {11 / m} 0 * {overflow}",
        "[PIPES]",
        *(f"{a}-{b} {a} {b} {length / m} {bore / mm} 110 {rest}" for a, b, length, bore, rest in pipes),
        f"[PUMPS]\npump R in HEAD head\n[CURVES]\nhead {35 / flow} {39 / m}",
        f"[VALVES]\nvalve E F {100 / mm} TCV 5",
        "[PATTERNS]\nday 0.4 0.3 1.1 1.9 1.7 1.2 0.8 0.5\nlate 0.6 0.3 0.5 1 1.8 2 1.3 0.7",
        "shift 1 1 0 0 1.5",
        "[TIMES]\nDuration 30:00\nPattern Timestep 2:00\nQuality Timestep 0:05\nReport Timestep 0:15",
        f"[OPTIONS]\nUnits {units}\nAccuracy 0.00001",
        extra,
    ]
    return "\n".join(lines) + "\n"


def street(extra="", demands=(10, 10), times="Duration 2:00\nQuality Timestep 0:05\nReport Timestep 0:05"):
    """R -> A -> B in LPS. At 10 L/s the 300 m from A to B take 12.5 minutes."""
    bore = 1000 * (7.5 / 300 * 4 / np.pi) ** 0.5
    return (
        f"[JUNCTIONS]\nA 0 {demands[0]}\nB 0 {demands[1]}\n[RESERVOIRS]\nR 50\n"
        f"[PIPES]\nRA R A 100 300 100\nAB A B 300 {bore} 100\n"
        f"[TIMES]\n{times}\n[OPTIONS]\nUnits LPS\n{extra}\n"
    )


def builtin(name):
    return read_text(builtin_networks()[name])


class Model:
    def __init__(self, text, engine="linear", **settings):
        self.name, self.legacy = engine, engine == "legacy"
        self.network = load_network(Inp.parse(text, "model.inp"), **settings)
        self.hydraulics = solve_hydraulics(self.network, legacy=self.legacy)
        self.steps = report_steps(self.network, self.hydraulics, legacy=self.legacy)
        self.nodes = self.network.nodes

    @functools.cached_property
    def engine(self):
        return open_engine(self.name, self.network, self.hydraulics)

    def incidents(self, *incidents):
        """Each a list of (node id, type, strength, start, stop)."""
        return Incidents.of(
            [
                [(self.nodes.index(n), SourceType[kind], *rest) for n, kind, *rest in each]
                for each in incidents
            ]
        )

    def quarterly(self):
        """The manual's ensemble."""
        starts = range(0, 24 * HOUR, 6 * HOUR)
        rules = [
            IncidentRule((("NZD",),), SourceType.MASS, 100, start, start + 24 * HOUR) for start in starts
        ]
        return expand(rules, self.network)

    def concentrations(self, *incidents):
        """By [incident, report step, node]."""
        dense = np.zeros((len(incidents), *self.steps.demand.shape))
        for one, (nodes, values) in zip(dense, self.engine.series(self.incidents(*incidents)), strict=True):
            one[:, nodes] = values.T
        return dense

    def exposure(self, limit=0, health=None):
        return build_exposure(self.steps, [Yardstick(detection_limit=limit, health=health)])

    def stored(self, incidents):
        """The mg that the linear engine's last batch, these incidents, left in the network."""
        planner = _Planner(self.network)  # a plan does not keep its parcels
        list(planner.windows(self.hydraulics.periods(), 1 << 20))
        ledger = planner.ledger
        parcels, water = ledger.parcels.records[: ledger.parcels.used[0]], self.engine.water
        litres = parcels["volume"] * parcels["share"] * UNITS["CFS"][0]
        values = water.values[parcels["slot"] * water.tainted[parcels["slot"]], : len(incidents)]
        return litres @ values * incidents.normalised()[1] / UNIT

    def run(self, incidents, limit=0, health=None):
        traces = trace(self.engine, incidents, self.exposure(limit, health))
        return Run(self, incidents, traces, health.fatality_rate if health else None)


def trace(engine, incidents, exposure):
    (traces,) = engine.trace(incidents, exposure, Views.plain(len(incidents)))
    return traces


@dataclass
class Run:
    model: Model
    incidents: Incidents
    traces: object
    fatality_rate: float | None

    def table(self, *measures, response_time=0):
        piece = Piece.whole(self.traces, 0, self.incidents.onset, self.model.steps.ends, self.fatality_rate)
        weights = np.ones(len(self.incidents))
        return assemble(lambda: [piece], self.model.nodes, weights, measures, response_time)


def mean_impact(table, measure, sensors):
    sensed = np.isin(table.witness, [table.nodes.index(sensor) for sensor in sensors.split()])
    owner = np.repeat(np.arange(table.incident_count), np.diff(table.indptr))
    impacts = table.undetected[measure].copy()
    np.minimum.at(impacts, owner[sensed], table.values[measure][sensed])
    return impacts.mean()


def assert_same_traces(a, b):
    assert a.arrays().keys() == b.arrays().keys()
    for name, array in a.arrays().items():
        np.testing.assert_array_equal(array, b.arrays()[name], err_msg=name)

"""Every text format survives a write and a read, whatever its ids."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spotflow.data.arrays import offsets
from spotflow.data.health import HealthModel, Probit, Sigmoid
from spotflow.data.incidents import IncidentRule, Incidents, SourceType
from spotflow.data.table import ImpactTable
from spotflow.formats import (
    classes,
    config,
    costs,
    lag,
    locations,
    nodemap,
    population,
    scenariomap,
    sensors,
    tai,
    tsg,
    tsi,
    weights,
)
from spotflow.formats.impact import file as impact_file
from tests.formats import counterparts

awkward = st.sampled_from(
    ["010", "10", "1,5", "a b", "#1", "#", "sep=;", "MASS", "node", "__default__", "-1"]
)
ids = awkward | st.text(st.sampled_from("01aé水 \t\xa0\"',;#=<\\."), min_size=1, max_size=6)
networks = st.lists(ids, min_size=1, max_size=6, unique=True).map(tuple)
amounts = st.floats(0, 1e300) | st.sampled_from([1.5, 1.234, 100.125])
positive = st.floats(1e-300, 1e300)
shares = st.floats(0, 1)
spans = st.lists(st.integers(0, 10**8), min_size=2, max_size=2, unique=True).map(sorted)


def one_each(nodes, values):
    return st.lists(values, min_size=len(nodes), max_size=len(nodes)).map(np.array)


def subsets(nodes):
    return st.lists(st.integers(0, len(nodes) - 1), unique=True).map(tuple)


def ensembles(nodes, most_sources):
    source = st.tuples(st.integers(0, len(nodes) - 1), st.integers(0, 3), amounts, spans)
    sources = st.lists(source.map(lambda s: (*s[:3], *s[3])), min_size=1, max_size=most_sources)
    return st.lists(sources, min_size=1, max_size=4).map(Incidents.of)


def lists(*arrays):
    return [array.tolist() for array in arrays]


@pytest.mark.slow
@given(networks, st.data())
def test_tables(scratch, nodes, data):
    warnings.filterwarnings("ignore", ".*but may mean")  # as 1.125 may
    path, other = scratch / "a", scratch / "b"
    nodemap.write_nodemap(path, nodes)
    assert nodemap.read_nodemap(path) == nodes

    values = data.draw(one_each(nodes, amounts))
    for by_index in (False, True):
        counterparts.write_costs(path, values, nodes, by_index)
        assert costs.read_costs(path, nodes, by_index).tolist() == values.tolist()

    people = dict(zip(nodes, values.tolist(), strict=True))
    counterparts.write_population(path, people)
    assert population.read_population(path) == population.read_population(path, nodes) == people

    values[0] += 1
    weights.write_weights(path, values)
    assert weights.read_weights(path, len(values)).tolist() == values.tolist()

    detection = data.draw(one_each(nodes, shares))
    counterparts.write_detection(path, other, detection)
    assert classes.read_detection(path, other, len(nodes)).tolist() == detection.tolist()


@pytest.mark.slow
@given(networks, st.data())
def test_placement_files(scratch, nodes, data):
    path = scratch / "a"
    fixed, barred = set(data.draw(subsets(nodes))), set(data.draw(subsets(nodes)))
    rules = locations.Locations(tuple(sorted(fixed)), tuple(sorted(barred - fixed)))
    counterparts.write_locations(path, rules, nodes)
    assert locations.read_locations(path, nodes) == rules

    record = st.builds(sensors.SensorRecord, st.integers(0, 2**62), subsets(nodes))
    records = data.draw(st.lists(record, min_size=1, max_size=3))
    sensors.write_sensors(path, records, nodes, comments=nodes)
    assert sensors.read_sensors(path, len(nodes)) == records

    statistics = st.lists(st.tuples(st.sampled_from(["mean", "worst"]), st.none() | amounts), max_size=2)
    goal = st.builds(
        config.GoalRecord, ids, st.none() | ids, statistics.map(tuple), *[amounts] * 3, st.booleans()
    )
    goals = tuple(data.draw(st.lists(goal, max_size=2)))
    problem = config.Config(len(nodes), data.draw(amounts), goals, *rules, dict.fromkeys(barred, 2.5))
    config.write_config(path, problem)
    assert counterparts.read_config(path) == problem


@pytest.mark.slow
@given(networks, st.data())
def test_incident_files(scratch, nodes, data):
    path = scratch / "a"
    incidents = data.draw(ensembles(nodes, 3))
    counterparts.write_tsi(path, incidents, nodes)
    read = tsi.read_tsi(path, nodes)
    assert lists(read.indptr, *read.columns) == lists(incidents.indptr, *incidents.columns)

    scenariomap.write_scenariomap(path, incidents, nodes)
    assert lists(*scenariomap.read_scenariomap(path, nodes).columns) == lists(*incidents.columns)

    impact_file.write_impact_ids(path, incidents)
    expected = lists(np.arange(len(incidents)), incidents.node[incidents.indptr[:-1]], incidents.onset)
    assert lists(*counterparts.read_impact_ids(path, len(nodes))) == expected

    rules = tuple(
        IncidentRule(tuple((id,) for id in nodes[node:]), SourceType(kind), *rest)
        for node, kind, *rest in zip(*lists(*incidents.columns), strict=True)
    )
    counterparts.write_tsg(path, rules)
    assert tsg.read_tsg(path) == rules


@given(
    st.builds(
        HealthModel,
        positive | st.dictionaries(ids, amounts, min_size=1, max_size=3),
        positive,
        st.sampled_from(["demand", "fixed5"]),
        st.builds(Probit, positive, positive)
        | st.builds(Sigmoid, shares, st.floats(-1, 0), amounts, positive),
        st.none() | positive,
        st.none() | shares,
        st.none() | amounts,
    )
)
def test_health_models(scratch, model):
    warnings.filterwarnings("ignore", ".*but may mean")
    counterparts.write_tai(scratch / "my model.tai", model)
    assert tai.read_tai(scratch / "my model.tai") == model


@st.composite
def tables(draw):
    nodes = draw(networks)
    incidents = [
        sorted((draw(st.integers(0, 10**8)), node) for node in draw(subsets(nodes)))
        for _ in range(draw(st.integers(1, 4)))
    ]
    rows = np.array([row for rows in incidents for row in rows], int).reshape(-1, 2)
    values = st.just(0.0) | positive
    return ImpactTable(
        nodes=nodes,
        indptr=offsets([len(rows) for rows in incidents]),
        witness=rows[:, 1],
        seconds=rows[:, 0],
        values={"m": draw(one_each(rows, values))},
        undetected={"m": draw(one_each(incidents, values))},
        end=draw(one_each(incidents, st.integers(0, 10**8))),
        weights=draw(one_each(incidents, st.floats(0.1, 10))),
    )


@given(tables(), st.floats(0, 1e4))
def test_impact_and_lag_files(scratch, table, response_time):
    path, shares = scratch / "m.impact", table.weights / table.weights.sum()
    impact_file.write_impact(path, table, "m", response_time)
    read = impact_file.read_impacts({"m": path}, response_time=response_time)
    exact = ("indptr", "witness", "seconds", "end")
    assert lists(*(getattr(read, name) for name in exact)) == lists(*(getattr(table, name) for name in exact))
    np.testing.assert_allclose(read.values["m"], table.values["m"], rtol=6e-10)
    np.testing.assert_allclose(read.undetected["m"], table.undetected["m"], rtol=6e-10)
    np.testing.assert_allclose(read.weights / read.weights.sum(), shares)

    lag.write_lag(path, table, "m")
    read = counterparts.read_lag(path)
    assert lists(read.indptr, read.witness) == lists(table.indptr, table.witness)
    np.testing.assert_allclose(
        read.values, table.values["m"] * shares.repeat(np.diff(table.indptr)), rtol=6e-10
    )
    np.testing.assert_allclose(read.undetected, table.undetected["m"] * shares, rtol=6e-10)

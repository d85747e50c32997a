"""Numbers from the original toolkit, and from a plain EPANET loop on the manual's example."""

import sys

import numpy as np
import pytest

from spotflow.formats.impact.file import read_impacts
from spotflow.formats.tai import read_tai
from spotflow.formats.tsg import read_tsg
from spotflow.reading.encodings import read_text
from spotflow.transport.expand import expand
from tests.transport.models import HOUR, Model, builtin, mean_impact

MANUAL = "119 141 193 207 239"
by_round_off = pytest.mark.skipif(
    sys.platform != "linux", reason="legacy's ec follows the sign of round-off in a still pipe"
)


def net3(engine):
    model = Model(builtin("Net3"), engine, duration=48 * HOUR, quality_step=300, report_step=300)
    return model.run(model.quarterly()).table("ec", "mc")


def row_keys(table):
    return np.repeat(np.arange(table.incident_count), np.diff(table.indptr)) * 1000 + table.witness


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["linear", "epanet"])
def test_net3(engine):
    table = net3(engine)
    assert table.row_count + table.incident_count == 7643
    assert table.undetected["ec"].mean() == pytest.approx(46085.9, abs=0.05)
    assert table.undetected["mc"].mean() == pytest.approx(136606.6, rel=1e-5)
    assert mean_impact(table, "ec", "113 121 163 207 237") == pytest.approx(8629.16, abs=0.005)
    assert mean_impact(table, "mc", "15 35 203 219 253") == pytest.approx(22557.1, rel=1e-5)


@pytest.mark.slow
@by_round_off
def test_net3_by_the_legacy_engine():
    assert mean_impact(net3("legacy"), "ec", MANUAL) == pytest.approx(8687.87, abs=0.005)


@pytest.fixture(scope="module")
def legacy(reference):
    folder = reference / "net3"
    model = Model(read_text(folder / "Net3.inp"), "legacy")
    return model.run(expand(read_tsg(folder / "Net3.tsg"), model.network), 0, read_tai(folder / "bio.tai"))


@pytest.mark.slow
@by_round_off
def test_the_manuals_sensors(legacy):
    table = legacy.table("ec")
    assert table.row_count + table.incident_count == 9480
    assert mean_impact(table, "ec", MANUAL) == pytest.approx(8486, abs=0.5)


@pytest.mark.parametrize(
    "name", ["ec", "mc", "vc", "td", "nfd", "dec", "dtd", "pe", "pd", "pk", "response100_mc"]
)
def test_the_original_toolkits_files(reference, legacy, name):
    delayed, _, measure = name.rpartition("_")
    ours = legacy.table(measure, response_time=6000 if delayed else 0)
    theirs = read_impacts({measure: reference / "net3" / f"Net3_{name}.impact"})
    _, here, there = np.intersect1d(row_keys(ours), row_keys(theirs), return_indices=True)
    assert len(there) == theirs.row_count
    assert (ours.seconds[here] == theirs.seconds[there]).mean() >= 0.99
    values = np.append(ours.values[measure][here], ours.undetected[measure])
    expected = np.append(theirs.values[measure][there], theirs.undetected[measure])
    assert np.isclose(values, expected, rtol=0.01, atol=0).mean() >= 0.99

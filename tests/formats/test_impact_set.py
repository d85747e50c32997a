from dataclasses import replace

import numpy as np
import pytest

from spotflow.data.arrays import offsets
from spotflow.data.incidents import Incidents
from spotflow.data.table import ImpactTable
from spotflow.errors import SpotflowError
from spotflow.formats.impact import file as impact
from spotflow.formats.impact.file_set import write_impact_set

MEASURES = ("ec", "mc", "td")
COUNT = 300


@pytest.fixture
def table(monkeypatch):
    """Runs of equal times and impacts, fields of every width, and incidents with no witness."""
    monkeypatch.setattr(impact, "_PIECE_ROWS", 500)
    rng = np.random.default_rng(0)
    counts = rng.integers(0, 40, COUNT) * rng.integers(0, 2, COUNT)
    pool = np.append(rng.normal(size=20) * 10.0 ** rng.integers(-300, 300, 20), [0, 1, 1234.5])
    return ImpactTable(
        nodes=tuple(f"n{k}" for k in range(1200)),
        indptr=offsets(counts),
        witness=rng.integers(0, 1200, counts.sum()).astype(np.uint16),
        seconds=rng.choice([0, 1, 300, 300, 2**31 - 1], counts.sum()).astype(np.int32),
        values={m: np.repeat(rng.choice(pool, counts.sum()), 3)[: counts.sum()] for m in MEASURES},
        undetected={m: rng.choice(pool, COUNT) for m in MEASURES},
        end=np.full(COUNT, 300),
        weights=np.ones(COUNT),
    )


@pytest.fixture
def incidents():
    return Incidents.of([[(a, 1, 100, 60 * a, 86400)] for a in range(COUNT)])


def plainly(table, measure):
    lines = ["1200", "1 7.5"]
    for a in range(COUNT):
        for row in range(table.indptr[a], table.indptr[a + 1]):
            fields = a + 1, table.witness[row] + 1, table.seconds[row] / 60, table.values[measure][row]
            lines.append(" ".join(f"{field:.10g}" for field in fields))
        lines.append(f"{a + 1} -1 5 {table.undetected[measure][a]:.10g}")
    return [*lines, ""]


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("jobs", [1, 2, 8])
def test_the_files_are_what_python_would_print(table, incidents, tmp_path, jobs):
    written = write_impact_set(tmp_path, "x", table, MEASURES, incidents, 7.5, jobs)
    assert sorted(written) == sorted(tmp_path.iterdir()) and len(written) == 8
    for measure in MEASURES:
        assert (tmp_path / f"x_{measure}.impact").read_text().split("\n") == plainly(table, measure)
        assert (tmp_path / f"x_{measure}.impact.id").read_text().startswith("1 1 0\n2 2 60\n")
    assert (tmp_path / "x.scenariomap").read_text().startswith("1 n0 1 0 86400 100\n")


def test_companions_of_earlier_impacts_are_removed(table, incidents, tmp_path):
    weighted = replace(table, weights=np.arange(COUNT) + 0.5)
    assert tmp_path / "x_ec.impact.prob" in write_impact_set(tmp_path, "x", weighted, ["ec"], incidents, 0)
    assert impact.read_weights(tmp_path / "x_ec.impact.prob", COUNT).tolist() == weighted.weights.tolist()
    write_impact_set(tmp_path, "x", table, ["ec"], None, 0)
    assert set(contents(tmp_path)) == {"x_ec.impact", "x.nodemap"}


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_failure_in_the_last_measure_changes_no_file(table, incidents, tmp_path, jobs):
    write_impact_set(tmp_path, "x", replace(table, weights=np.arange(COUNT) + 0.5), MEASURES, incidents, 0)
    before = contents(tmp_path)
    table.undetected["td"][-1] = np.nan
    with pytest.raises(SpotflowError, match=f"the td impact of incident {COUNT} is not a finite number"):
        write_impact_set(tmp_path, "x", table, MEASURES, None, 60, jobs)
    assert contents(tmp_path) == before


def test_a_folder_in_the_way_is_found_before_any_file_is_replaced(table, incidents, tmp_path):
    (tmp_path / "x.scenariomap").mkdir()
    with pytest.raises(IsADirectoryError):
        write_impact_set(tmp_path, "x", table, MEASURES, incidents, 0)
    assert set(contents(tmp_path)) == {"x.scenariomap"}


def test_a_witness_beyond_the_nodes_is_not_printed(table, tmp_path):
    table.witness[-1] = 1200
    with pytest.raises(ValueError, match="not among the table's nodes"):
        write_impact_set(tmp_path, "x", table, MEASURES, None, 0)

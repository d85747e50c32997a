"""Measures with witnesses of their own give, together, what each gives alone."""

import json
from dataclasses import replace

import numpy as np
import pytest

import spotflow
from spotflow.data.table import ImpactTable
from spotflow.impacts.reductions import aggregate_incidents
from spotflow.placement.evaluate import evaluate
from spotflow.placement.problem import Aggregation, Reduction
from spotflow.placement.solve import solve
from tests import kit
from tests.placement import oracle

# `ec` sees incident 1 at A and then B. `mc` sees it at C and then A, and sees incident 2 at all.
EC = "3\n1 0\n1 1 0 10\n1 2 10 20\n1 -1 60 100\n2 -1 60 40\n"
MC = "3\n1 0\n1 3 0 1\n1 1 20 3\n1 -1 60 9\n2 2 5 2\n2 -1 60 7\n"


def pair(rng):
    ec, mc = (oracle.random_table(rng, 6, 8, whole=True).select_measures([name]) for name in ("ec", "mc"))
    return ec, replace(mc, weights=ec.weights)


@pytest.mark.slow
@pytest.mark.parametrize("imperfect", [False, True])
def test_evaluations_and_optima(imperfect):
    for rng in oracle.examples(12, "apart", imperfect):
        ec, mc = pair(rng)
        both = ImpactTable.join([ec, mc])
        detection = rng.choice([0.25, 0.6, 1], 6) if imperfect else None
        for table in (both, both.select_measures(["mc", "ec"]), both.select_nodes([1, 4])):
            found = evaluate(table, [1, 4], detection=detection)
            assert found == evaluate(ec, [1, 4], detection=detection) | evaluate(
                mc, [1, 4], detection=detection
            )
        assert evaluate(both.select_incidents(np.arange(8)[::-1]), [2])["mc"] == pytest.approx(
            evaluate(mc, [2])["mc"]
        )

        side = oracle.problem("mc", {"detection": detection})
        bound = oracle.value_of(mc, side, side.objective, [0, 3])
        asked = oracle.problem("ec", {"detection": detection}, ns=2, mc=bound)
        allowed = oracle.feasible_placements(mc, asked)
        best = min(oracle.value_of(ec, asked, asked.objective, each) for each in allowed)
        assert solve(both, asked, "auto").value == pytest.approx(best)


def test_reductions_keep_each_measures_witnesses():
    # By `ec` the second and third incidents could join the first; by `mc` only the third can.
    ec = oracle.table_of([({0: 1, 1: 2}, 8), ({0: 3}, 6), ({0: 5}, 6)], 3)
    mc = oracle.table_of([({2: 1, 0: 2}, 4), ({1: 3}, 4), ({2: 3}, 6)], 3)
    mc = replace(mc, values={"mc": mc.values["ec"]}, undetected={"mc": mc.undetected["ec"]})
    both = ImpactTable.join([ec, mc])
    merged = aggregate_incidents(both)
    assert merged.weights.tolist() == [2, 1]
    assert merged.values["ec"].tolist() == [3, 4, 3]
    assert merged.for_measure("mc").witness.tolist() == [2, 0, 1]
    assert merged.for_measure("mc").values["mc"].tolist() == [2, 4, 3]
    settings = {"aggregation": {"mc": Aggregation(0.5)}, "reduce": Reduction(aggregate_incidents=True)}
    assert solve(both, oracle.problem("ec", settings, ns=1, mc=3), "mip").sensors == (2,)


@pytest.fixture
def files(tmp_path):
    for name, text in (("t_ec.impact", EC), ("t_mc.impact", MC), ("t.nodemap", "1 A\n2 B\n3 C\n")):
        (tmp_path / name).write_text(text)
    return {"ec": tmp_path / "t_ec.impact", "mc": tmp_path / "t_mc.impact"}


def test_the_api(files, tmp_path):
    with pytest.warns(
        spotflow.InputWarning, match="witnesses in t_mc.impact differ from those in t_ec.impact"
    ):
        impacts = spotflow.read_impacts(files, tmp_path / "t.nodemap")
    assert impacts.measures == ("ec", "mc")
    assert impacts.evaluate(["B"])["mean"].tolist() == [30, 5.5]
    assert impacts.evaluate(["A", "C"], imperfect=0.5)["mean"].tolist() == [47.5, 5.25]
    assert impacts.place("ec", {"ns": 1, "mc": 4}).sensors == ["C"]
    assert impacts.place("mc", {"ns": 1}).json["detected"] == 0.5
    assert impacts.to_chama("mc")[0]["Sensor"].tolist() == ["C", "A", "B"]
    frame = impacts.to_frame()
    assert frame["minutes"].tolist() == [0, 0, 10, 20, 60, 5, 60]
    assert frame["ec"].fillna(-1).tolist() == [10, -1, 20, -1, 100, -1, 40]
    assert frame["mc"].fillna(-1).tolist() == [-1, 1, -1, 3, 9, 2, 7]


@pytest.mark.parametrize("measures", [["ec", "mc"], ["mc"]])
def test_a_study_and_its_cache(files, tmp_path, measures):
    study = {
        "spotflow": 1,
        "impacts": {
            "files": {m: path.name for m, path in files.items()},
            "nodemap": "t.nodemap",
            "measures": measures,
        },
        "placements": {"base": {"objective": "mc", "bounds": {"ns": 2}, "solvers": ["mip"]}},
    }
    path = kit.write_study(tmp_path, base=study)
    for _ in range(2):
        kit.run(path)
        results = kit.read(kit.out_of(path))
        (placed,) = results["placements"]
        assert (placed["sensors"], placed["value"], placed["detected"]) == (["B", "C"], 1.5, 1)
        assert json.dumps(results["warnings"]).count("witnesses in t_mc.impact differ") == len(measures) - 1
    assert not kit.ran(kit.out_of(path))
    for measure in measures:
        assert (kit.out_of(path) / f"study_{measure}.impact").read_text() == files[measure].read_text()

"""A study that is too large is counted before it is expanded, and each fault is reported once."""

import difflib

import numpy as np
import pytest
import yaml

from spotflow.data.incidents import IncidentRule, SourceType
from spotflow.errors import InputError
from spotflow.study import limits
from spotflow.study import load as loading
from spotflow.study.load import Document, load
from spotflow.study.sections import incidents, placements
from spotflow.study.yaml import schema
from spotflow.transport.expand import expand
from tests.kit import SMALL, edited


@pytest.fixture
def loaded(tmp_path):
    def loaded(changes):
        path = tmp_path / "study.yaml"
        dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
        path.write_text(yaml.dump(edited(SMALL, changes), Dumper=dumper, sort_keys=False), encoding="utf-8")
        return load(Document.read(path))

    return loaded


@pytest.fixture
def refusal(loaded):
    def refusal(changes):
        with pytest.raises(InputError) as caught:
            loaded(changes)
        return caught.value.faults

    return refusal


@pytest.fixture
def calls(monkeypatch):
    """Note the arguments of each call of a function."""

    def calls(owner, name):
        made = []
        function = getattr(owner, name)

        def noting(*arguments, **options):
            made.append(arguments)
            return function(*arguments, **options)

        monkeypatch.setattr(owner, name, noting)
        return made

    return calls


def keeping(kept):
    return {"placements": {name: {"objective": "ec", "keep": other} for name, other in kept.items()}}


def test_too_many_placements_are_refused_unread(refusal, calls):
    read = calls(placements, "read_placement")
    (fault,) = refusal(keeping({f"p{n}": f"p{n + 1}" for n in range(5000)}))
    assert fault.cause == "there are 5,000 placements, and a study's limit is 2,000 solves"
    swept = {"objective": "ec", "bounds": {"ns": list(range(30))}}
    (fault,) = refusal({"placements": {f"p{n}": swept for n in range(100)}})
    assert fault.cause == "placements asks for 3,000 solves, and a study's limit is 2,000"
    assert not read


def test_each_circle_is_one_short_fault(refusal):
    kept = {"tail": "p7", "own": "own"} | {f"p{n}": f"p{(n + 1) % 600}" for n in range(600)}
    assert [fault.cause for fault in refusal(keeping(kept))] == [
        "placements keep each other in a circle: own",
        "placements keep each other in a circle: p7, p8, p9, p10, p11 and 595 more",
    ]


def test_only_the_first_misspellings_are_looked_up(refusal, calls):
    searches = calls(difflib, "get_close_matches")
    faults = refusal(keeping({f"phase{n}": f"phaze{n}" for n in range(500)}))
    assert len(faults) == 500
    assert faults[0].hint == "Did you mean 'phase0'?"
    assert len(searches) == limits.SPELLINGS // 500


START = "ensembles.*.incidents.*.start"
EVERY_SECOND = {"from": "0s", "to": "19999s", "every": "1s"}


def entries(count):
    each = [{"nodes": "10", "strength": 1 + n, "duration": "1h"} for n in range(count)]
    return {"ensembles.daily.incidents": each}


@pytest.mark.slow
@pytest.mark.parametrize("section", ["variants", "conditions"])
@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ([f"{n}s" for n in range(20_000)], "with each * expanded, more than 500,000 values change"),
        ([f"{n}s" for n in range(100)], "has 200,000 start times, and the limit is 100,000"),
        (EVERY_SECOND, "has 40,000,000 start times, and the limit is 100,000"),
    ],
    ids=["long list", "short list", "range"],
)
def test_start_times_are_counted_before_they_are_expanded(refusal, calls, section, times, cause):
    checks = calls(loading, "check")
    (fault,) = refusal(entries(2000) | {section: {"v": {START: times}}})
    assert cause in fault.cause
    assert fault.line > 6000
    assert not checks


def test_the_readers_count_start_times_too(refusal, calls):
    expansions = calls(incidents, "incidents_at")
    entry = {"nodes": "10", "strength": 1, "duration": "1h", "START": EVERY_SECOND}
    (fault,) = refusal({"ensembles.daily.incidents": [entry] * 6})
    assert "has 120,000 start times" in fault.cause
    assert not expansions


@pytest.mark.parametrize("times", [{"from": "soon", "to": [], "every": 0}, {"from": "0s"}, {}, [[]], None])
def test_start_times_that_cannot_be_counted_are_left_to_the_schema(refusal, times):
    assert all(
        "(in variant 'v')" in fault.cause
        for fault in refusal(entries(2) | {"variants": {"v": {START: times}}})
    )


@pytest.mark.slow
@pytest.mark.parametrize("section", ["variants", "conditions"])
def test_a_large_study_is_not_read_on_after_a_fault(refusal, calls, section):
    checks = calls(loading, "check")
    many = {f"v{n}": {START: "soon"} for n in range(20)}
    first, last = refusal(entries(3000) | {section: many})
    assert "must be a time" in first.cause
    assert "not every variant and condition was checked" in last.cause
    assert len(checks) == 2


def test_what_is_written_once_is_one_fault(refusal):
    shared = {START: "soon", "ensembles.*.incidents.*.strenght": 1}
    faults = refusal(entries(50) | {"variants": dict.fromkeys("abc", shared) | {"d": {START: "later"}}})
    assert [fault.cause for fault in faults] == [
        "ensembles.daily.incidents.0.start must be a time, not 'soon' (in variant 'a' and 2 more)",
        "unknown key 'strenght' in ensembles.daily.incidents.0 (in variant 'a' and 2 more)",
        "ensembles.daily.incidents.0.start must be a time, not 'later' (in variant 'd')",
    ]


def test_a_variant_has_only_its_changes_checked_against_the_schema(loaded, calls):
    work = calls(schema, "_respelt")
    loaded(entries(200))
    alone = len(work)
    work.clear()
    loaded(entries(200) | {"variants": {f"v{n}": {"impacts.response_time": f"{n}h"} for n in range(10)}})
    assert len(work) < 1.5 * alone


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"variants": {"v": {f"placements.base.costs.{n}": 1 for n in range(5001)}}},
            "5,001 keys are changed",
        ),
        ({"variants": {"v": {"a." * 50 + "a": 1}}}, "nested more than 40 levels"),
        (
            {"ensembles.daily.incidents": [{"together": ["10"] * 3001, "strength": 1, "duration": "1h"}]}
            | {"ensembles.daily.incidents.0.start": EVERY_SECOND},
            "over 60,000,000 sources",
        ),
        (
            entries(3000)
            | {"variants": {f"v{n}": {} for n in range(19)}}
            | {"conditions": {"noisy": {"network.demand.noise": 0.1, "samples": 99}}},
            "would be read for 2,000 variants and conditions, and the limit is 20,000,000 values",
        ),
    ],
    ids=["keys", "depth", "sources", "readings"],
)
def test_other_products_are_counted_first(refusal, changes, cause):
    assert cause in refusal(changes)[0].cause


def test_an_entry_is_repeated_at_each_start_as_its_rules_would_be(loaded):
    written = [
        {"nodes": ["12", "10"], "strength": 3, "start": ["2h", "1h"], "duration": "1h"},
        {"together": ["11", "NZD"], "strength": 5, "start": ["0h", "3h", "4h"], "duration": "2h"},
    ]
    (study,) = loaded({"ensembles.daily.incidents": written})
    rules = [IncidentRule((("12", "10"),), SourceType.MASS, 3, t, t + 3600) for t in (3600, 7200)]
    rules += [IncidentRule((("11",), ("NZD",)), SourceType.MASS, 5, t, t + 7200) for t in (0, 10800, 14400)]
    made = study.ensembles[0].incidents
    wanted = expand(rules, study.model.network)
    for ours, theirs in zip((made.indptr, *made.columns), (wanted.indptr, *wanted.columns), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)

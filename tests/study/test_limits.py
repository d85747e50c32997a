"""A study that is too large is counted before it is expanded, and each fault is reported once."""

import difflib

import pytest
import yaml

from spotflow.errors import InputError
from spotflow.study import limits
from spotflow.study.load import Document, load
from spotflow.study.sections import placements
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
    assert fault.cause == "placements asks for 5,000 solves, and a study's limit is 2,000"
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

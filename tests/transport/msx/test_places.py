"""An MSX file's own sources, initial quality and parameters."""

import numpy as np
import pytest

from tests.transport.models import FOREVER, HOUR, Model, street, town
from tests.transport.msx.test_engine import DECAY, TRAVEL, reacting

pytestmark = pytest.mark.usefixtures("msx")
INERT = DECAY.format(0)


def background(folder, model, msx, duration=HOUR):
    return reacting(folder, model, msx, duration=duration).concentrations([("B", "MASS", 0, 0, 60)])[0]


def test_local_quality_holds_before_the_global_one(tmp_path):
    found = background(tmp_path, street(), INERT + "[QUALITY]\nNODE R X 20\nLINK AB X 5\nGLOBAL X 1")
    assert found[1, :2] == pytest.approx([1, 5]) and found[-1] == pytest.approx([20, 20, 20])


def test_a_pipes_parameter_holds_before_the_general_one(tmp_path):
    msx = "[PARAMETERS]\nPIPE AB k 24\n[COEFFICIENTS]\nPARAMETER k 0\n[OPTIONS]\nTIMESTEP 30\n"
    found = background(tmp_path, street(), msx + DECAY.format("k") + "[QUALITY]\nNODE R X 1")
    assert found[-1, :2] == pytest.approx([1, np.exp(-TRAVEL)], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "node"),
    [(kind, node) for kind in ("CONCEN", "MASS", "SETPOINT", "FLOWPACED") for node in ("R", "T", "well")],
)
def test_the_files_source_is_that_of_the_linear_engine(tmp_path, kind, node):
    found = background(tmp_path, town(), INERT + f"[SOURCES]\n{kind} {node} X 2", 9 * HOUR)
    (true,) = Model(town(), duration=9 * HOUR).concentrations([(node, kind, 2, 0, FOREVER)])
    assert np.abs(found - true).max() < 2e-3 * true.max()


@pytest.mark.parametrize(("strength", "expected"), [(0.5, [0.5, 1.5]), (2, [2, 6]), (0, [1, 1])])
def test_concen_takes_the_place_of_a_reservoirs_quality(tmp_path, strength, expected):
    msx = INERT + f"[SOURCES]\nCONCEN R X {strength} p\n[PATTERNS]\np 1 3\n[QUALITY]\nGLOBAL X 1"
    assert background(tmp_path, street(), msx, 2 * HOUR)[[11, 23], 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("lines", "note"),
    [
        (
            "[SOURCES]\nCONCEN A X 1\nCONCEN B X 1",
            "lines 9, 10: no effect, as CONCEN needs a negative demand",
        ),
        ("[SOURCES]\nCONCEN T X 1", "line 9: CONCEN at a tank adds to its outflow"),
        ("[SOURCES]\nMASS A X 1\nSETPOINT A X 1", "line 9: no effect, as a later source"),
        ("[SOURCES]\nFLOWPACED A X -1", "line 9: no effect, as a source cannot be negative"),
        ("[SOURCES]\nMASS A W 1", "line 9: no effect, as a wall species"),
        ("[QUALITY]\nNODE A W 1\nLINK A-B W 1", "line 9: no effect, as a wall species"),
        ("[PARAMETERS]\nTANK R k 1\nTANK T k 1\nPIPE A-B k 1", "line 9: no effect, as the node is no tank"),
        ("[SOURCES]\nCONCEN well X 1\nCONCEN R X 1", None),
    ],
)
def test_a_line_that_does_not_do_what_it_seems_to_is_named(tmp_path, lines, note):
    rest = "\n[SPECIES]\nWALL W MG\n[PIPES]\nRATE W 0\n[TANKS]\nRATE X 0\n[COEFFICIENTS]\nPARAMETER k 1"
    notes = reacting(tmp_path, town(), INERT + lines + rest).network.chemistry.notes
    assert [each.startswith(note) for each in notes] == [True] * bool(note)

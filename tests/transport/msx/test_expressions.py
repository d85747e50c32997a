"""The value that the library gives each expression, against arithmetic."""

import numpy as np
import pytest

from spotflow.errors import InputError
from tests.transport.models import HOUR, UNITS, street
from tests.transport.msx.test_engine import DECAY, reacting

pytestmark = pytest.mark.usefixtures("msx")
NAMES = """
[COEFFICIENTS]
CONSTANT pH 6
CONSTANT two 2
CONSTANT low -3
PARAMETER three 3
PARAMETER half 0.5
PARAMETER local 1
[PARAMETERS]
PIPE AB local -5
[TERMS]
further below*2
below pH-8
acid 10^(-pH)
"""


def value_of(folder, expression, model=None):
    """In the pipe AB, from how much it makes of X beside a rate of 1 for Y. Also the notes."""
    msx = f"[SPECIES]\nBULK X MG\nBULK Y MG\n[PIPES]\nRATE X {expression}\nRATE Y 1\n{NAMES}"
    model = reacting(folder, model or street(), msx + "[QUALITY]\nLINK AB X 1000", duration=300)
    (found,) = model.engine.runs(model.incidents([("B", "MASS", 0, 0, 300)]), [0, 1])
    x, y = (series.concentration[series.nodes == 1][0, 1] for series in found)
    return (x - 1000) / y, model.network.chemistry.notes


@pytest.mark.parametrize(
    ("expression", "value", "warned"),
    [
        ("-0.5^2", -0.25, False),
        ("Diameter/D+Length/Len", 2, False),
        ("3*-2^2+-4^0.5", -14, False),
        ("2^-1^2", 0.5, False),
        ("(pH-8)^2-1-2^2", -1, False),
        ("(pH-8)^3+(8-pH)^3*2", 8, False),
        ("(pH-8)^-2+(pH-8)^(-1)", -0.25, False),
        ("-(pH-8)^two", -4, False),
        ("low^2+local^2+further^2", 50, False),
        ("((pH-8)^3+6)^2", 4, False),
        ("log10(acid)^2", 36, False),
        ("abs(pH-10)^0.5+acid^0.5+(below^2)^0.5", 4.001, False),
        ("below^three", -8, True),
        ("below^(three+1)+(-below)^three", 24, True),
        ("1+below^half+below^1.5", 1, True),
    ],
)
def test_powers(tmp_path, expression, value, warned):
    found, notes = value_of(tmp_path, expression)
    assert found == pytest.approx(value, rel=1e-6)
    assert [note[:19] for note in notes] == ["line 5 has a power "] * warned


def test_what_the_library_reads_rightly_is_left_as_it_is(tmp_path):
    rate = "1e-3*X^2*Re^0.88/(1+Q)*exp(-X)"
    assert f"RATE X -{rate}*X\n" in reacting(tmp_path, street(), DECAY.format(rate)).network.chemistry.text


@pytest.mark.slow
@pytest.mark.parametrize("units", [*UNITS, "CMS"])
def test_the_flow_is_in_the_models_units(tmp_path, request, units):
    if units == "CMS":
        request.getfixturevalue("epanet_2_3")
    litres, _ = UNITS.get(units, (1000, True))
    model = street(f"Units {units}", demands=(0, 10 / litres)).replace("Units LPS\n", "", 1)
    assert value_of(tmp_path, "q^2/Q", model)[0] == pytest.approx(10 / litres, rel=1e-3)
    assert value_of(tmp_path, "Len", model)[0] == pytest.approx(300, rel=1e-6)


def test_the_shear_velocity_is_not_the_velocity(tmp_path):
    bore = (7.5 / 300 * 4 / np.pi) ** 0.5
    slope = 10.667 * 0.01**1.852 / (100**1.852 * bore**4.871)  # Hazen-Williams
    assert value_of(tmp_path, "Us")[0] == pytest.approx((9.81 * bore / 4 * slope) ** 0.5, rel=0.01)


def test_still_water_has_no_shear_and_goes_on_reacting(tmp_path):
    model = reacting(tmp_path, street(demands=(10, 0)), DECAY.format("(24+Us)") + "[QUALITY]\nGLOBAL X 1")
    (found,) = model.concentrations([("A", "MASS", 0, 0, HOUR)])
    assert found[12, 1] == pytest.approx(np.exp(-1), rel=1e-3)


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("DOC*X", "'DOC' is not defined"),
        ("2Z+5", "'Z' is not defined"),
        ("(X-1)^2*^", "illegal math expression"),
        ("(" * 150 + "X-1" + ")^3" * 150, "too long for EPANET-MSX, once its powers are written out"),
    ],
    ids=["like D", "after a number", "syntax", "nested"],
)
def test_a_refusal_shows_the_users_own_line(tmp_path, term, cause):
    with pytest.raises(InputError, match=cause) as raised:
        reacting(tmp_path, street(), DECAY.format(1) + f"[TERMS]\nt {term}")
    assert [(fault.line, fault.text) for fault in raised.value.faults] == [(9, f"t {term}")]

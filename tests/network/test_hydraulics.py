import numpy as np
import pytest

from spotflow.errors import InputError
from spotflow.network.hydraulics import report_steps
from spotflow.reading.encodings import read_text
from tests.transport.models import HOUR, Model, street, town


def test_report_steps_weight_each_period_by_its_length():
    """B draws 10, 20, 40 and 80 L/s for 40 minutes each."""
    times = "Duration 2:00\nPattern Timestep 0:40\nReport Timestep 1:00"
    model = Model(street("[DEMANDS]\nB 10 up\n[PATTERNS]\nup 1 2 4 8", times=times))
    np.testing.assert_allclose(model.steps.demand[:, 1], [0, 40 / 3, 100 / 3], rtol=1e-6)
    np.testing.assert_allclose(model.steps.flow[:, 1], [0, 40 / 3, 100 / 3], rtol=1e-6)
    by_the_end = report_steps(model.network, model.hydraulics, legacy=True)
    np.testing.assert_allclose(by_the_end.demand[:, 1], [0, 20, 200 / 3], rtol=1e-6)


def test_a_halt_is_an_error_unless_told_to_continue():
    text = town("[OPTIONS]\nTrials 2")
    with pytest.raises(InputError, match=r"(?s)halted at 0:00 of 30:00.*unbalanced: continue"):
        Model(text)
    assert Model(text, unbalanced="continue").hydraulics.times[-1] == 30 * HOUR
    with pytest.raises(InputError, match="halted"):
        Model(text + "Unbalanced Continue\n", unbalanced="stop")


@pytest.mark.slow
def test_bwsn_network_2_halts(reference):
    with pytest.raises(InputError, match="halted at 27:00 of 48:00"):
        Model(read_text(reference / "networks" / "BWSN_Network_2.inp"))


def test_warnings_are_counted():
    assert Model(town()).hydraulics.warnings == ()
    times = "Duration 3:00\nReport Timestep 1:00"
    model = Model(street("[DEMANDS]\nB 10 surge\n[PATTERNS]\nsurge 1 90 90 1", times=times))
    assert model.hydraulics.warnings == ("pressures were negative in 2 hydraulic periods, first at 1:00:00",)


def test_a_tank_that_overflows_is_reported():
    assert Model(town(overflow="YES")).hydraulics.warnings == ()
    (warning,) = Model(town(tank_top=4.6, overflow="YES")).hydraulics.warnings
    assert warning.startswith("tank T overflows by ")

"""Reading an MSX file."""

import pytest

from spotflow.errors import InputError
from spotflow.transport.msx import binding
from tests.transport.models import FOREVER, HOUR, street
from tests.transport.msx.test_engine import DECAY, reacting

pytestmark = pytest.mark.usefixtures("msx")
GOOD = DECAY.format(1)


@pytest.mark.parametrize(
    ("more", "line", "cause"),
    [
        ("RATE Z 1", 8, "reference to undefined object"),
        ("; why\n\n[TERMS]\nt 1 + * 2", 11, "illegal math expression"),
        ("[SOURCES]\nMASS nowhere X 1", 9, "reference to undefined object"),
        ("[SORCES]\nMASS A X 1", 8, "an MSX file has no section [SORCES]"),
        ("[TERMS]\na b*2\nb 1+a", 9, "the term 'a' depends on itself"),
        ("[TERMS]\na 1,5*X", 9, "an expression may have only names, numbers and + - * / ^ ( )"),
        ("[TERMS]\na " + "X + " * 600 + "1", 9, "the line is too long for EPANET-MSX"),
        ("[PARAMETERS]\nPIPE AB k 1", 9, "'k' is no PARAMETER of [COEFFICIENTS]"),
        ("[OPTIONS]\nSOLVER", 9, "too few words for a line of [OPTIONS]"),
        ("[OPTIONS]\nTIMESTEP 5 min", 9, "too many words for a line of [OPTIONS]"),
        ("[OPTIONS]\nTIMESTEP 0:05", 9, "TIMESTEP must be a number of seconds, 1 or more"),
        (
            "[SPECIES]\nBULK Y MG",
            None,
            "EPANET-MSX refuses it: Error 507 - too few pipe reaction expressions.",
        ),
    ],
)
def test_a_fault_has_its_line(tmp_path, more, line, cause):
    with pytest.raises(InputError) as raised:
        reacting(tmp_path, street(), GOOD + more)
    assert [(f.file and str(f.file), f.line, f.cause) for f in raised.value.faults] == [
        (str(tmp_path / "model.msx"), line, cause)
    ]


def test_long_lines_and_awkward_ids_are_read_whole(tmp_path):
    msx = (
        "\ufeff[species]\r\nbulk X mg\r\n[pipes]\r\nrate X " + "0 + " * 30 + "0\r\n"
        '[sources]\r\nflowpaced "Å 1" X 1 p\r\n[patterns]\r\np ' + " ".join(map(str, range(1, 61)))
    )
    text = street(times="Duration 1:00\nPattern Timestep 0:01\nReport Timestep 0:01")
    text = text.replace("\nA 0", '\n"Å 1" 0').replace(" A ", ' "Å 1" ')
    (found,) = reacting(tmp_path, text, msx).concentrations([("B", "MASS", 0, 0, FOREVER)])
    assert found[1:, 0] == pytest.approx(range(1, 61))


def test_the_file_builds_no_code_and_writes_no_report(tmp_path):
    more = f"[OPTIONS]\nCOMPILER GC\nTIMESTEP 200\n[REPORT]\nNODES ALL\nSPECIES X YES\nFILE {tmp_path}/out"
    chemistry = reacting(tmp_path, street(), GOOD + more).network.chemistry
    assert (
        chemistry.text
        == reacting(tmp_path, street(), GOOD + "[OPTIONS]\nTIMESTEP 150").network.chemistry.text
    )
    assert chemistry.notes == (
        "its TIMESTEP is shortened to 150 s, to fit the quality step",
        "its COMPILER is not used, as a study never builds and runs code",
    )


def test_a_duration_that_the_library_would_overflow_on_is_refused(tmp_path):
    with pytest.raises(InputError, match="under 25 days"):
        reacting(tmp_path, street(), GOOD, duration=600 * HOUR)


def test_a_machine_with_no_library_is_told_so(tmp_path, monkeypatch):
    monkeypatch.setattr(binding, "library_path", lambda: tmp_path / "libepanetmsx.so")
    with pytest.raises(InputError, match="wntr does not ship for this machine"):
        reacting(tmp_path, street(), GOOD)
    (tmp_path / "libepanetmsx.so").write_text("")
    with pytest.raises(InputError, match=r"(?s)cannot be loaded.*OpenMP"):
        reacting(tmp_path, street(), GOOD)

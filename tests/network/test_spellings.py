"""Empty words, short headings and times, each against the plain way to write it."""

import pytest

from spotflow.errors import InputError
from spotflow.network.inp import SECTIONS, Inp
from tests.network.test_files import load
from tests.transport.models import Model, street

JOINED = "\n[PIPES]\nBN B N 9 99 99"
TANK = "[TANKS]\nN {}" + JOINED
RULE = "[RULES]\nRULE {}\nIF SYSTEM {}\nTHEN PIPE AB STATUS IS CLOSED\n"
TIMED = [
    RULE.format(1, "CLOCKTIME >= {}"),
    RULE.format(1, "TIME >= {}"),
    "[CONTROLS]\nLINK AB CLOSED AT CLOCKTIME {}",
    "[CONTROLS]\nLINK AB CLOSED AT TIME {}",
    "[TIMES]\nStart ClockTime {}",
]


def refusal(extra):
    """The one fault, and the line of the model that it names."""
    with pytest.raises(InputError) as raised:
        load(text := street(extra))
    (fault,) = raised.value.faults
    return fault, text.split("\n")[fault.line - 1]


@pytest.mark.parametrize(
    ("extra", "written", "meant"),
    [
        ("[JUNCTIONS]\nN 0 {}" + JOINED, '3 ""', "3"),
        ("[JUNCTIONS]\nN 0 {}" + JOINED, '"" ""', ""),
        ("[RESERVOIRS]\nN 50 {}" + JOINED, '""', ""),
        (TANK, '50 ""', "50"),
        (TANK, '45 3 0 9 9 0 "" ""', "45 3 0 9 9 0"),
        (TANK, '45 3 0 9 9 0 "" YES', "45 3 0 9 9 0 * YES"),
        ("[DEMANDS]\nA 5 {}", '"" homes', ""),
        ("[PUMPS]\nU R B POWER 1 {}", 'PATTERN "" SPEED 1', "SPEED 1"),
        ("[PIPES]\nRB R B 9 99 99 {}", '0 ""', "0"),
        ("[VALVES]\nV A B 99 TCV 5 {}", '0 ""', "0"),
    ],
)
def test_an_empty_word_is_no_pattern_curve_or_option(extra, written, meant):
    assert load(street(extra.format(written))).inp.text() == load(street(extra.format(meant))).inp.text()


def test_an_empty_default_pattern_is_none_and_not_pattern_1():
    assert Model(street('Pattern ""\n[PATTERNS]\n1 2')).steps.demand[1, 0] == pytest.approx(10)


@pytest.mark.parametrize(
    "extra", ['[PUMPS]\nU R B HEAD ""', '[PATTERNS]\np 1 "" 2', '[DEMANDS]\nA ""', '[DEMANDS]\n"no one" 1 ""']
)
def test_a_refused_line_keeps_its_quotes(extra):
    fault, line = refusal(extra)
    assert fault.text == line == extra.split("\n")[1]


@pytest.mark.parametrize("name", [name for name in SECTIONS if name != "LEAKAGE"])
def test_four_letters_name_a_section(name):
    assert Inp.parse(f"[{name[:4].lower()}x]\nword", "model.inp").lines[0].section == name


@pytest.mark.parametrize("timed", TIMED)
@pytest.mark.parametrize("time", ["14:00", "13", "23:59:30", "14.5"])
def test_pm_after_a_time_of_the_24_hour_clock_says_nothing(timed, time):
    assert load(street(timed.format(f"{time} pm"))).inp.text() == load(street(timed.format(time))).inp.text()


def test_pm_after_an_earlier_hour_counts():
    assert load(street("[TIMES]\nStart ClockTime 2:30 PM")).times.clock == 14.5 * 3600


@pytest.mark.parametrize("timed", TIMED)
@pytest.mark.parametrize("time", ["14:00 AM", "2:00PM", "2 P.M.", "25:00 PM", "2:00 HOURS"])
def test_a_time_that_cannot_be_read_is_named_with_its_line(timed, time):
    fault, line = refusal(timed.format(time))
    assert f"'{time}' cannot be read as a time" in fault.cause
    assert fault.text == line and line.endswith(time) and "2:30 PM" in fault.hint


def test_a_faulty_rule_is_not_taken_for_one_like_it():
    _, line = refusal(RULE.format(1, "TIME >= 2:00 HOURS") + RULE.format(2, "TIME >= 2 HOURS"))
    assert line == "IF SYSTEM TIME >= 2:00 HOURS"

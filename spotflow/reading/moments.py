"""Times as people and spreadsheets write them: from the model's time 0, or as a date and a time of day."""

from __future__ import annotations

import contextlib
import math
import re
from datetime import date, datetime, time, timedelta
from fractions import Fraction

_LONGEST = 60
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_SPAN = re.compile(r"(\d{1,9}(?:\.\d+|,\d\d?)?) ?(d|days?|h|hrs?|hours?|mins?|minutes?|s|secs?|seconds?)")
_ELAPSED = re.compile(r"(?:(\d{1,5}) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_OF_DAY = re.compile(
    r"(?:^|[ t])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)? ?(z|utc|[-+]\d\d(?::?\d\d)?)?$"
)
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    word: number for number, name in enumerate(_MONTHS.split(), 1) for word in (name, name[:3], name[:4])
}


class BadTime(Exception):
    """A text that gives no time. Its arguments are the cause and what to do."""


def elapsed_seconds(text: str) -> int | None:
    """Read a study time such as `8:15`, `26:00:30`, `90min` or `1 day, 2:00:00`, or give None."""
    text = _plain(text)
    if len(text) > _LONGEST:
        return None
    if span := _SPAN.fullmatch(text):
        return _whole(Fraction(span[1].replace(",", ".")) * _UNITS[span[2][0]])
    if parts := _ELAPSED.fullmatch(text):
        pairs = zip(parts.groups(), _UNITS.values(), strict=True)
        return _whole(sum((Fraction(part or 0) * unit for part, unit in pairs), Fraction()))
    return 0 if text == "0" else None


def moments_of(text: str) -> list[datetime]:
    """List what a date with a time of day may mean. `01/02/2031 8:00` has two meanings, and a word none."""
    text = _plain(text)
    if len(text) > _LONGEST or not (found := _OF_DAY.search(text)):
        return []
    hour, minute, second, fraction, half, zone = found.groups()
    if half:
        if not 1 <= int(hour) <= 12:
            return []
        hour = int(hour) % 12 + 12 * (half == "p")
    zone = "+00:00" if zone in ("z", "utc") else zone or ""
    try:
        of_day = time.fromisoformat(f"{int(hour):02}:{minute}:{second or '00'}.{fraction or 0}{zone}")
    except ValueError:
        return []
    return [datetime.combine(day, of_day) for day in _dates(text[: found.start()])]


def read_origin(text: str) -> datetime:
    """Read the date and time of the model's time 0."""
    moments = moments_of(text)
    if len(moments) != 1:
        cause = "could be day first or month first" if moments else "is not a date with a time of day"
        raise BadTime(f"'{text}' {cause}", "Write it like '2031-03-25 00:00'.")
    return moments[0]


def seconds_in_run(text: str, origin: datetime | None, duration: int) -> int:
    """Read a time in either form. Of a date's two meanings, it takes the one that lies within the run."""
    elapsed = elapsed_seconds(text)
    meanings = _since_origin(text, origin) if elapsed is None else [elapsed]
    within = [seconds for seconds in meanings if 0 <= seconds <= duration]
    if len(within) > 1:
        raise BadTime(f"'{text}' could be day first or month first", "Write it like 2031-03-25 08:15.")
    if not within:
        span = f"from {spell_moment(0, origin)} to {spell_moment(duration, origin)}"
        hint = "Check --origin, or lengthen" if elapsed is None else "Lengthen"
        hint = "Check --origin." if max(meanings) < 0 else f"{hint} the study's network.duration."
        raise BadTime(f"the time '{text}' is outside the run, which goes {span}", hint)
    return within[0]


def spell_moment(seconds: int, origin: datetime | None) -> str:
    """Write a time in the form in which it is read."""
    rest = f":{seconds % 60:02}" if seconds % 60 else ""
    if origin is None:
        return f"{seconds // 3600}:{seconds // 60 % 60:02}{rest}"
    moment = origin + timedelta(seconds=seconds)
    return f"{moment:%Y-%m-%d %H:%M:%S}".removesuffix(":00")


def _since_origin(text: str, origin: datetime | None) -> list[int]:
    if not (moments := moments_of(text)):
        hint = (
            "Write hours and minutes from the model's time 0, like 8:15 or 495min, or else 2031-03-25 08:15."
        )
        raise BadTime(f"'{text}' is not a time" if text else "the time is missing", hint)
    if origin is None:
        hint = "Give the date and time of the model's time 0, as in --origin '2031-03-25 00:00'."
        raise BadTime(f"'{text}' is a date and time, and the model's time 0 has none", hint)
    if (moments[0].tzinfo is None) != (origin.tzinfo is None):
        hint = "Give both a zone, as in '2031-03-25 00:00+01:00', or neither."
        raise BadTime(f"only one of '{text}' and --origin has a time zone", hint)
    return [_whole(Fraction((moment - origin).total_seconds())) for moment in moments]


def _dates(text: str) -> list[date]:
    words = re.findall(r"\d+|[a-z]+", text)
    if len(words) != 3:
        return []
    named = [at for at, word in enumerate(words) if word in _MONTH_NUMBERS]
    # Each order gives the positions of the year, the month and the day.
    orders = [(0, 1, 2)] if len(words[0]) == 4 else [(2, 1, 0), (2, 0, 1)]
    dates = set()
    for year, month, day in (order for order in orders if named in ([], [order[1]])):
        with contextlib.suppress(ValueError, OverflowError):
            number = _MONTH_NUMBERS.get(words[month]) or int(words[month])
            century = 2000 * (len(words[year]) == 2)
            dates.add(date(int(words[year]) + century, number, int(words[day])))
    return sorted(each for each in dates if 1800 < each.year < 9000)


def _whole(seconds: Fraction) -> int:
    """Round up to a second, but not the thousandths that a spreadsheet's arithmetic leaves."""
    return math.ceil(seconds - Fraction(1, 100))


def _plain(text: str) -> str:
    return " ".join(text.lower().split())

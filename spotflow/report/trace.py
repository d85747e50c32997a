"""A trace in sentences, which the terminal and the page share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from spotflow.errors import listed
from spotflow.reading.moments import spell_moment
from spotflow.report.wording import count, number, percent, site
from spotflow.results.trace import Source, Trace

LIKELY = 0.5
POSSIBLE = 0.05
"""A node that is contaminated with at least this probability is worth naming."""
_NAMED = 12


def chance(probability: float) -> str:
    """Give a whole percentage. Nothing is certain, even where the arithmetic rounds to 0 or to 1."""
    return percent(min(max(probability, 1e-6), 1 - 1e-6), 0)


@dataclass(frozen=True)
class TraceWording:
    trace: Trace
    names: Mapping[str, str]
    """These are the names of sites, by node id."""

    def node(self, id: str) -> str:
        return site(id, self.names.get(id))

    def time(self, seconds: int) -> str:
        origin = self.trace.origin
        return spell_moment(seconds, datetime.fromisoformat(origin) if origin else None)

    def starts(self, source: Source) -> str:
        first, last = self.time(source.earliest_start), self.time(source.latest_start)
        return first if first == last else f"{first} to {last}"

    @property
    def likely_sources(self) -> Sequence[Source]:
        return self.trace.sources[: len(self.trace.likely)]

    @property
    def headline(self) -> str:
        trace = self.trace
        if not trace.fits:
            return "No hypothesis fits these readings."
        if trace.false_alarm > LIKELY:
            return "A false alarm is likelier than a real one."
        if len(trace.likely) == 1:
            return f"The source is probably node {self.node(trace.likely[0])}."
        if len(trace.likely) == len(trace.sources):
            return f"The source could still be any of the study's {len(trace.sources):,} source nodes."
        return f"The source is probably one of {len(trace.likely):,} nodes."

    @property
    def verdict(self) -> str:
        trace = self.trace
        read = f"Of {count(trace.readings, 'reading')}, {trace.positives:,} {_are(trace.positives)} positive."
        if not trace.fits:
            return (
                f"{read} No single source in the study accounts for them. There may be several sources, a "
                "source or a strength that the study lacks, a faulty sensor, or flows unlike the model's. "
                "This is no sign of a false alarm. Do not rely on the figures below."
            )
        return (
            f"{read} The chance of a false alarm is {chance(trace.false_alarm)}, "
            f"and that of no incident at all is {chance(trace.no_incident)}."
            + " That does not rule one out: more readings can settle it."
            * (trace.false_alarm > LIKELY)
        )

    @property
    def sources(self) -> str:
        trace = self.trace
        held = chance(sum(each.probability for each in self.likely_sources))
        nodes = count(len(trace.sources), "source node")
        verb = "holds" if len(trace.likely) == 1 else "hold"
        return (
            f"If there is an incident, {len(trace.likely):,} of the study's {nodes} {verb} {held} of the "
            "probability."
        )

    @property
    def mismatches(self) -> str:
        trace = self.trace
        where = f"node {self.node(trace.best.node)} from {self.time(trace.best.start)}"
        best = f"One of the likeliest hypotheses, {where},"
        if not trace.mismatches:
            return f"{best} gets no reading wrong."
        wrong = [
            f"{'yes' if each.result else 'no'} at {self.node(each.node)} at {self.time(each.time)}"
            for each in trace.mismatches
        ]
        text = f"{best} gets {count(len(wrong), 'reading')} wrong: {listed(wrong, 4)}."
        if trace.best.fits:
            return f"{text} The error rates allow for that."
        if trace.fits:
            return f"{text} That is too many: if there is an incident, it is unlike those of the study."
        return text

    @property
    def contaminated(self) -> str:
        trace = self.trace
        ranked = sorted(trace.contaminated, key=lambda id: -round(trace.contaminated[id], 9))
        likely = [self.node(id) for id in ranked if trace.contaminated[id] > LIKELY]
        possible = [self.node(id) for id in ranked if POSSIBLE <= trace.contaminated[id] <= LIKELY]
        text = f"At {self.time(trace.at)}, "
        if likely:
            text += f"{count(len(likely), 'node')} {_are(len(likely))} probably contaminated: "
            text += f"{listed(likely, _NAMED)}."
        else:
            text += "no single node is likelier to be contaminated than clean."
        if possible:
            text += (
                f" {'Another ' * bool(likely)}{count(len(possible), 'node')} may be, with a chance of "
                f"{percent(POSSIBLE)} to {percent(LIKELY)}: {listed(possible, _NAMED)}."
            )
        if trace.contaminated_error >= 0.001:
            points = number(200 * trace.contaminated_error, 1)
            text += f" These chances come from a sample of the hypotheses, and may be off by {points} in 100."
        return text

    @property
    def samples(self) -> str:
        trace = self.trace
        found = len(trace.next_samples)
        if not trace.assumptions.samples:
            return ""
        if not found:
            return f"No sample at {self.time(trace.at)} would tell the sources apart. Try another --at."
        return (
            f"Sample at {count(found, 'node')} at {self.time(trace.at)}, add the results to the readings, "
            "and trace again. One bit halves the doubt about the source."
            + " A further sample would add next to nothing."
            * (found < trace.assumptions.samples)
        )

    @property
    def assumed(self) -> str:
        given = self.trace.assumptions
        limit = (
            f" The limit is {_levels(given.limits)}, unless a reading has its own." if given.limits else ""
        )
        return (
            "This assumes one source, at one of the study's source nodes, with one of its strengths and "
            f"durations, starting from {self.time(given.first_start)} to {self.time(given.last_start)}. "
            "It takes the model's flows as true, so the real doubt is greater: in a test with demands 20% "
            "off, the likely nodes missed the source one time in five. Readings count only as yes or "
            f"no, and their errors as independent, with {percent(given.false_positive, 7)} false positives "
            f"and {percent(given.false_negative, 7)} false negatives.{limit} Contaminated means above "
            f"{_levels(given.harm_thresholds)}. Before the readings, the chance of no incident was taken as "
            f"{percent(given.no_incident, 7)}."
        )


def _are(how_many: int) -> str:
    return "is" if how_many == 1 else "are"


def _levels(by_ensemble: Mapping[str, float]) -> str:
    if len(levels := set(by_ensemble.values())) == 1:
        return f"{number(levels.pop())} mg/L"
    return listed([f"{number(level)} mg/L for {name}" for name, level in by_ensemble.items()])

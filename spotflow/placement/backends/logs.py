"""How an external solver's search ended, by its own log. Pyomo drops or mistakes much of this."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from typing import NamedTuple

_NUMBER = r"([-+]?\d+(?:\.\d+)?(?:e[-+]\d+)?)"


class Ending(NamedTuple):
    bound: float = -math.inf
    """The greatest lower bound that the solver printed, less what rounding may have added."""
    at_gap: bool = False
    complete: bool = False
    """Whether the search left nothing out, whatever gap it was allowed."""
    timed_out: bool = False
    infeasible: bool = False


def read_ending(solver: str, log: str) -> Ending:
    """The log may break off anywhere. A number counts only if what follows it is there."""
    if solver == "glpk":
        root = re.findall(rf"obj = +{_NUMBER} .*\s+OPTIMAL LP SOLUTION FOUND\s+Integer optimization", log)
        tree = re.findall(rf"^\+ *\d+: .* >= +{_NUMBER} ", log, re.MULTILINE)
        return Ending(
            _greatest(root + tree),
            at_gap="RELATIVE MIP GAP TOLERANCE REACHED" in log,
            complete="INTEGER OPTIMAL SOLUTION FOUND" in log,
            timed_out="TIME LIMIT EXCEEDED" in log,
            infeasible="LP HAS NO PRIMAL FEASIBLE SOLUTION" in log,
        )
    if solver == "cbc":
        # Not its lines of progress: those of a search within the search look the same.
        bounds = re.findall(
            rf"^(?:Continuous objective value is|Lower bound:) +{_NUMBER}\s", log, re.MULTILINE
        )
        # After a restart, only the inner search tells that it stopped at the gap.
        partial = "Exiting as integer gap" in log or "restarting search" in log
        return Ending(
            _greatest(bounds),
            complete="Result - Optimal solution found\n" in log and not partial,
            timed_out="Result - Stopped on time" in log,
        )
    if solver == "scip":
        bounds = re.findall(rf"^Dual Bound +: {_NUMBER}\s", log, re.MULTILINE)
        return Ending(_greatest(bounds), at_gap="gap limit reached" in log)
    return Ending()


def _greatest(printed: list[str]) -> float:
    """Each number less half a unit of its last digit."""
    numbers = [Decimal(text) for text in printed]
    return max(
        (float(each) - 10.0 ** int(each.as_tuple().exponent) / 2 for each in numbers), default=-math.inf
    )

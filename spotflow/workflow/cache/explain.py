"""Why a stage runs: what changed in its settings since the results that are in the output folder."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from spotflow.report.diff import describe_change, setting_changes
from spotflow.workflow.session import Stage

_SHOWN = 3
_FILES = "impacts.files."
_EARLIER = {
    "simulate": "the hydraulics change",
    "impacts": "the simulation changes",
    "place": "its impacts change",
    "evaluate": "its placement or the impacts change",
}


def _bears_on(key: str, stage: Stage) -> bool:
    if key.startswith("conditions."):
        if not stage.condition:  # the study's own tables owe nothing to a condition
            return stage.stage == "place"
        key = key.removeprefix(f"conditions.{stage.condition}.")
    last = key.rpartition(".")[2]
    own = key.startswith(f"{stage.section}.")
    if stage.stage == "hydraulics":
        return own and last not in ("crs", "quality_step")
    if stage.stage == "simulate":
        if stage.name.endswith(".tso") and key in ("outputs.tso", "name"):
            return True
        return (own and last not in ("weight", "fatality_rate")) or (
            key.startswith("network.") and last != "crs"
        )
    if stage.stage == "impacts":
        if last == "fatality_rate":
            return stage.name in ("pk", "dpk")
        return key in ("ensembles", "impacts.response_time")
    weighs = key.startswith("ensembles.") and last == "weight"
    return (
        own or weighs or key.startswith("sites") or (stage.stage == "evaluate" and key == "impacts.measures")
    )


def _is_new(section: str, before: Mapping[str, Any]) -> bool:
    return not any(key.startswith(f"{section}.") for key in before)


def explain(
    stages: Sequence[Stage], before: Mapping[str, Any] | None, now: Mapping[str, Any], force: bool
) -> None:
    """Fill in each stage's `why`. `before` holds the last run's settings, if there was one."""
    # What impact files hold is known only once they are read.
    changes = [change for change in setting_changes(before or now, now) if not change[0].startswith(_FILES)]
    ran: set[str] = set()
    for stage in (stage for stage in stages if not stage.cached):
        own = [describe_change(*change) for change in changes if _bears_on(change[0], stage)]
        condition = f"conditions.{stage.condition}"
        keeps = stage.stage == "place" and f"{stage.section}.keep" in now and "at once" not in stage.name
        if force:
            stage.why = "--force"
        elif stage.damaged:
            stage.why = "its cache entry is damaged"
        elif before and stage.condition not in ("", "base") and _is_new(condition, before):
            stage.why = f"{condition} is new"
        elif before and stage.stage == "impacts" and stage.name not in before.get("impacts.measures", ()):
            stage.why = "a new measure"
        elif before and "." in stage.section and _is_new(stage.section, before):
            stage.why = f"{stage.section} is new"
        elif own:
            more = [f"and {len(own) - _SHOWN} more"] if len(own) > _SHOWN else []
            stage.why = "; ".join(own[:_SHOWN] + more)
        elif before and _FILES + stage.name in before:
            stage.why = f"{_FILES}{stage.name}, or a file that goes with it, has changed"
        elif before and keeps and "place" in ran:
            stage.why = "the placement that it keeps may change"
        elif before and ran - {stage.stage}:
            stage.why = _EARLIER[stage.stage]
        else:
            stage.why = "not in the cache"
        ran.add(stage.stage)

"""A plan is made without the cache, and each step says which settings it reads."""

from dataclasses import dataclass

import pytest

from spotflow.cli.options import load_studies
from spotflow.workflow.cache.store import Store
from spotflow.workflow.execute import execute
from spotflow.workflow.plan import build_plan
from spotflow.workflow.status import NOT_CACHED, status_of
from spotflow.workflow.steps.step import Context, Given, Step
from tests.kit import HEALTH, out_of, read, run, write_study

RICH = {
    "ensembles.daily.health": HEALTH,
    "impacts.measures": ["ec", "td", "pk"],
    "conditions": {
        "dull": {"ensembles.daily.detection_limit": 0.1},
        "busy": {"network.demand.multiplier": 1.2},
    },
    "placements.base.across": "robust",
    "placements.later": {"objective": "pk", "bounds": {"ns": 3}, "keep": "base", "time_limit": "1h"},
    "evaluations.old.sensors": ["12"],
}


def plan_of(folder, changes=()):
    return build_plan(load_studies(write_study(folder, RICH | dict(changes)))[0])


def test_the_plan_has_the_keys_of_the_run_and_touches_nothing(tmp_path):
    steps = plan_of(tmp_path).steps
    assert [path.name for path in tmp_path.iterdir()] == ["study.yaml"]
    assert all(need in steps[:at] for at, step in enumerate(steps) for need in step.needs)
    run(study := tmp_path / "study.yaml")
    recorded = [
        (each["stage"], each["name"], each["key"]) for each in read(out_of(study), "run.json")["stages"]
    ]
    assert recorded == [(step.kind, step.name, step.key) for step in steps if step.is_stored]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("network.duration", "30h"),
        ("network.quality_step", "10min"),
        ("network.demand.multiplier", 0.9),
        ("network.roughness.multiplier", 0.9),
        ("network.closed", [111]),
        ("ensembles.daily.weight", 2),
        ("ensembles.daily.incidents.0.likelihood", {11: 2}),
        ("ensembles.daily.incidents.0.sample", {"count": 3}),
        ("ensembles.daily.harm_threshold", 0.1),
        ("ensembles.daily.incidents.0.strength", 5),
        ("ensembles.daily.health.fatality_rate", 0.5),
        ("impacts.response_time", "2h"),
        ("impacts.measures", ["ec", "td", "pk", "mc"]),
        ("conditions.dull", {"ensembles.daily.detection_limit": 0.2}),
        ("conditions.busy.hold_out", True),
        ("placements.base.gap", 0.1),
        ("placements.later.bounds.ns", 4),
        ("evaluations.old.gamma", 0.5),
    ],
)
def test_every_step_whose_key_changes_can_say_why(tmp_path, key, value):
    """So what a step says that it reads cannot drift from what is in its key."""
    before = plan_of(tmp_path)
    now = plan_of(tmp_path, {key: value})
    context = Context(Store(tmp_path / "cache", read_only=True))
    promised = {}
    status_of(before.steps, context, promised)
    statuses = status_of(now.steps, context, promised, before.study.settings, now.study.settings)
    reasons = [status.why for status in statuses if not status.cached]
    assert NOT_CACHED not in reasons and any(key in why or why == "a new measure" for why in reasons)


@dataclass(frozen=True, eq=False, kw_only=True)
class Doubled(Step):
    kind = "doubled"

    source: Step
    runs: list

    @property
    def needs(self):
        return [self.source]

    def load(self, context):
        return context.store.get(self.id).facts

    def run(self, context, task):
        self.runs.append(self.name)
        return context.store.put(self.id, 2 * context[self.source]).facts


def test_a_new_kind_of_step_needs_no_change_to_the_executor(tmp_path):
    runs = []
    given = Given(name="given", key="a", value=3)
    once = Doubled(name="once", key="b", source=given, runs=runs)
    steps = [
        given,
        once,
        *(Doubled(name=name, key="c", source=once, runs=runs) for name in ("twice", "same")),
    ]
    for cached in ([False, False, True], [True, True, True]):
        with Store(tmp_path) as store:
            statuses = execute(steps, context := Context(store)).statuses
        assert [status.cached for status in statuses] == cached
        assert [context[step] for step in steps] == [3, 6, 12, 12]
    assert runs == ["once", "twice"]

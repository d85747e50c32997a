"""People who differ in when and how much they drink, against a plain Monte Carlo run."""

import functools
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from spotflow.data.health import HealthModel, Probit, Sigmoid, Yardstick
from spotflow.impacts import surveys
from spotflow.impacts.exposure import build_exposure
from spotflow.impacts.people import atus_people, daily_litres, spline
from spotflow.impacts.traces import Views
from tests.kit import HEALTH, cli, out_of, read, write_study
from tests.transport.models import HOUR, Model, town

DRAWS = 400_000
PEOPLE = {"A": 100, "D": 300, "E": 50}
SOURCE = [("in", "MASS", 2000, HOUR, 7 * HOUR)]


def test_the_tables_are_the_originals(reference):
    meals, volumes = (
        np.loadtxt(reference / "successors" / name, delimiter=",", skiprows=1).T
        for name in ("atus_meal_hours.csv", "daily_volume_ml.csv")
    )
    ours = np.vstack([surveys.MEAL_PERCENTILES, surveys.FIRST_MEAL, *surveys.LATER_MEALS])
    assert ours == pytest.approx(meals, abs=5e-5)
    assert np.array([surveys.VOLUME_PERCENTILES, 1000 * surveys.LITRES_A_DAY]) == pytest.approx(volumes)


def test_the_draws_have_the_originals_values():
    litres = spline(surveys.VOLUME_PERCENTILES, surveys.LITRES_A_DAY, np.array([60.0, 100.0]))
    assert [*litres, daily_litres().mean()] == pytest.approx([0.955004, 4.950005, 0.991134], abs=1e-6)
    hours, weights = atus_people()
    assert weights @ hours[:, ::2] == pytest.approx([8.03, 13.10, 18.74], abs=0.01)


@functools.cache
def drawn():
    """Each person's five hours and daily litres."""
    rng = np.random.default_rng(1)
    meals = [spline(surveys.MEAL_PERCENTILES, surveys.FIRST_MEAL, rng.uniform(0, 100, DRAWS))]
    for limits, columns in zip(((6, 8, 10, 12), (11, 13, 15, 17)), surveys.LATER_MEALS, strict=True):
        before, meal = meals[-1], np.full(DRAWS, -1.0)
        for low, high, quantiles in zip((0, *limits), (*limits, 99), columns, strict=True):
            while len(again := np.flatnonzero((before >= low) & (before < high) & (meal < before))):
                meal[again] = spline(surveys.MEAL_PERCENTILES, quantiles, rng.uniform(0, 100, len(again)))
        meals += [(before + meal) / 2, meal]
    return np.array(meals), spline(
        surveys.VOLUME_PERCENTILES, surveys.LITRES_A_DAY, rng.uniform(0, 100, DRAWS)
    )


def response(health, dose):
    curve, dose = health.response, dose / (health.body_mass or 1)
    if isinstance(curve, Sigmoid):
        return curve.a * (1 + curve.m * np.exp(-dose / curve.tau)) / (1 + curve.n * np.exp(-dose / curve.tau))
    z = np.linspace(-8, 8, 4001)
    return np.interp(curve.beta * np.log10(dose[dose > 0] / curve.ld50), z, list(map(NormalDist().cdf, z)))


def monte_carlo(model, health, concentration, until):
    hours, litres = drawn()
    if health.ingestion == "fixed5":
        hours = np.repeat([[7], [9.5], [12], [15], [18]], DRAWS, axis=1)
    seconds = (hours * HOUR - model.steps.clock) % (24 * HOUR)
    steps = (np.vstack([seconds, seconds + 24 * HOUR]) // model.steps.step).astype(int)
    pe = pd = 0
    for node, people in PEOPLE.items():
        so_far = np.append(concentration[: until + 1, model.nodes.index(node)], 0)
        dose = so_far[steps.clip(max=until + 1)].sum(axis=0) * (health.ingestion_rate or litres) / 5
        pe += people * response(health, dose).sum() / DRAWS
        pd += people * (dose > health.dose_threshold).mean()
    return pe, pd


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ingestion", "rate", "curve", "engine", "step"),
    [
        ("atus", 2, Probit(3, 0.01), "linear", 300),
        ("atus", None, Probit(3, 0.01), "linear", HOUR),
        ("atus", None, Sigmoid(0.9, 0, 40, 0.002), "epanet", 2100),
        ("fixed5", None, Probit(100, 0.01), "linear", 900),
    ],
)
def test_the_expectation_is_within_a_percent_of_monte_carlo(ingestion, rate, curve, engine, step):
    model = Model(town("[TIMES]\nStart ClockTime 5:30"), engine, report_step=step)
    health = HealthModel(PEOPLE, rate, ingestion, curve, body_mass=70, dose_threshold=0.6)
    curves = model.run(model.incidents(SOURCE), health=health).traces.curves
    (concentration,) = model.concentrations(SOURCE)
    for until in (7 * HOUR // step, len(concentration) - 1):
        true = monte_carlo(model, health, concentration, until)
        assert min(true) > 20 and max(true) < 430
        assert (curves["pe"][0, until], curves["pd"][0, until]) == pytest.approx(true, rel=0.01)


def test_a_view_has_the_same_bytes_whatever_runs_beside_it():
    model = Model(town())
    differing = HealthModel(PEOPLE, None, "atus", Probit(3, 0.5), dose_threshold=0.3)
    yardsticks = [Yardstick(health=replace(differing, ingestion_rate=2, ingestion="demand")), Yardstick()]
    exposure = build_exposure(model.steps, [*yardsticks, Yardstick(health=differing)])
    views = Views(np.array([0, 1, 2]), np.array([[1, 1], [1, 1], [1, 0.5]]))
    doubled = [("in", "MASS", 4000, HOUR, 7 * HOUR)]
    together = model.engine.trace(model.incidents([("B", "MASS", 9, 0, HOUR)], doubled), exposure, views)
    for view, health, source in ((0, yardsticks[0].health, doubled), (2, differing, SOURCE)):
        alone = model.run(model.incidents(source), health=health).traces
        for name in ("pe", "pd"):
            assert together[view].curves[name][1].tolist() == alone.curves[name][0].tolist()


@pytest.mark.slow
def test_a_study_and_its_tai_file_agree(tmp_path):
    (tmp_path / "people.tai").write_text(
        "POPULATION DEMAND 0.139\nINGESTIONTYPE ATUS RANDOM\nDR:BETA 2\nDR:LD50 0.01\n"
    )
    key = "ensembles.daily.health"
    changes = {
        key: HEALTH | {"ingestion_type": "atus", "ingestion_rate": "random"},
        "placements.base.objective": "pe",
        "placements.base.solvers": ["greedy"],
        "variants": {"same": {f"{key}.ingestion_rate": 1}},
    }
    inline = write_study(tmp_path, changes)
    filed = write_study(tmp_path, changes | {key: {"tai": "people.tai"}}, name="filed.yaml")
    values = []
    for study in (inline, filed):
        cli("run", study, "--jobs", "1")
        folders = out_of(study), out_of(study) / "variants" / "same"
        values.append([read(folder)["placements"][0]["value"] for folder in folders])
    assert values[0] == values[1]
    assert 0 < values[0][0] != values[0][1]

    by_demand = write_study(tmp_path, changes | {f"{key}.ingestion_type": "demand"})
    assert "random volumes cannot go with drinking by demand" in cli("run", by_demand, status=2)

"""`wst sim2Impact`: the `impact` block, as a command line of `tso2Impact`."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple, TypeVar

from spotflow.data.measures import TOOLKIT_MEASURES
from spotflow.files import write_text
from spotflow.legacy.tso2impact.command import command as tso2impact
from spotflow.legacy.wst.config import YamlBlock
from spotflow.legacy.wst.output import running
from spotflow.legacy.wst.tevasim import NO_FLUSHING
from spotflow.study import limits

T = TypeVar("T")


class WstImpact(NamedTuple):
    block: YamlBlock
    archives: list[Path]
    """They may not exist yet."""
    tais: list[Path]
    """One for each archive, or none."""
    limits: list[float]
    measures: list[str]
    minutes: float
    confidence: int
    species: str


def read_impact(config: YamlBlock) -> WstImpact:
    config.need("impact")
    block = config.block("impact")
    block.need("erd file", "metric")
    if "dvf file" in block:
        raise block.error("dvf file", NO_FLUSHING)
    archives = [block.located(name) for name in block.texts("erd file")]
    measures = list(dict.fromkeys(map(str.lower, block.choices("metric", map(str.upper, TOOLKIT_MEASURES)))))
    health = [name for name in measures if TOOLKIT_MEASURES[name].health]
    if health and "tai file" not in block:
        raise block.error("metric", f"{health[0].upper()} needs a 'tai file'")
    if "tai file" in block and not health:
        block.warn("tai file", "'tai file' is not read, because no health metric was asked for")
    if not (confidence := float(block.number("detection confidence", 1, least=1))).is_integer():
        raise block.error("detection confidence", "'detection confidence' must be a whole number of nodes")

    def for_each(key: str, values: list[T]) -> list[T]:
        if len(values) not in (1, len(archives)):
            raise block.error(key, f"'{key}' has {len(values)} values, but 'erd file' has {len(archives)}")
        return values * (len(archives) // len(values))

    return WstImpact(
        block,
        archives,
        for_each("tai file", block.files("tai file")) if health else [],
        for_each("detection limit", block.numbers("detection limit") or [0.0]),
        measures,
        block.number("response time", most=limits.SECONDS / 60),
        int(confidence),
        block.text("msx species"),
    )


def run(path: Path) -> None:
    with running("sim2Impact", path) as job:
        asked = read_impact(job.config)
        files = [*asked.block.files("erd file"), *asked.tais]
        inp = job.config.block("network").file("epanet file")
        impacts, ids = ([job.path(f"_{name}.{end}") for name in asked.measures] for end in ("impact", "id"))
        job.prepare(("impact",), ids, [*files, inp])
        flags = [
            *(f"--{name}" for name in asked.measures),
            f"--responseTime={asked.minutes}",
            *(f"--detectionLimit={limit}" for limit in asked.limits),
            f"--detectionConfidence={asked.confidence}",
            *[f"--species={asked.species}"] * bool(asked.species),
            *[f"--epanetin={inp}"] * bool(inp),
        ]
        job.call(tso2impact, [*flags, "--", *map(str, (job.prefix, *files))])
        if not inp:
            job.say("Where GPM is wrongly assumed, name the 'epanet file' in a 'network' block.")
        for impact, listed in zip(
            impacts, ids, strict=True
        ):  # WST lists these under a name that it never writes
            write_text(listed, job.drafted(Path(f"{impact}.id")))
        results = {"impact file": [file.name for file in impacts], "id file": [file.name for file in ids]}
        maps = {f"{kind} file": job.path(f".{kind}").name for kind in ("nodemap", "scenariomap")}
        job.finish("sim2Impact", {**results, **maps})

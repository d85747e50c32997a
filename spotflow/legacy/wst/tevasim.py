"""`wst tevasim`: the `network` and `scenario` blocks, as a command line of `tevasim`."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from spotflow.data.incidents import IncidentRule, SourceType
from spotflow.errors import Fault, InputError
from spotflow.files import scratch_folder, write_text
from spotflow.formats.erd.writer import ErdWriter
from spotflow.legacy.options import warn
from spotflow.legacy.tevasim.command import command as tevasim
from spotflow.legacy.wst.config import YamlBlock
from spotflow.legacy.wst.output import WstRun, running
from spotflow.reading.encodings import quote, spell
from spotflow.study import limits

_INLINE = ("location", "type", "strength", "species", "start time", "end time")
NO_FLUSHING = "'dvf file' is not supported: spotflow does not simulate flushing or valve closures"


class WstScenario(NamedTuple):
    block: YamlBlock
    inp: Path
    kind: str
    """`tsi` or `tsg`."""
    incidents: Path | IncidentRule
    injected: str
    """The species of an `IncidentRule`, if there is an MSX file."""
    msx: Path | None
    stored: list[str]
    linear: bool


def read_scenario(config: YamlBlock) -> WstScenario:
    config.need("network", "scenario")
    network, block = config.block("network"), config.block("scenario")
    inp, msx = network.needed_file("epanet file"), block.file("msx file")
    if "dvf file" in block:
        raise block.error("dvf file", NO_FLUSHING)
    for key in (key for key in ("water quality timestep", "simulation duration") if key in network):
        network.warn(key, f"'{key}' has no effect: the times are those of {inp.name}")
    for key in (key for key in ("signals", "scn file") if key in block):
        block.warn(key, f"'{key}' has no effect")
    for key in (key for key in ("species", "msx species") if key in block and not msx):
        block.warn(key, f"'{key}' has no effect without an 'msx file'")
    if msx and block.flag("merlion"):
        raise block.error("merlion", "the linear model follows one species, so it cannot take an 'msx file'")
    first, *outranked = [key for key in ("tsi file", "tsg file", "location") if key in block] or [""]
    if not first:
        raise block.error("location", "scenario needs a 'tsi file', a 'tsg file' or a 'location'")
    if outranked:
        block.warn(outranked[0], f"'{outranked[0]}' has no effect, because there is a '{first}'")
    inline = first == "location"
    if not inline and "location" not in block and (keys := [key for key in _INLINE if key in block]):
        block.warn(keys[0], f"the '{first}' gives the incidents, so these have no effect: {', '.join(keys)}")
    if inline:
        block.need(*(key for key in _INLINE if msx or key != "species"))
    return WstScenario(
        block,
        inp,
        "tsi" if first == "tsi file" else "tsg",
        _rule(block) if inline else block.needed_file(first),
        block.text("species") if inline and msx else "",
        msx,
        [name for text in block.texts("msx species") for name in text.replace(",", " ").split()]
        if msx
        else [],
        block.flag("merlion"),
    )


def _rule(block: YamlBlock) -> IncidentRule:
    start, stop = (
        round(60 * block.number(key, most=limits.SECONDS / 60)) for key in ("start time", "end time")
    )
    if stop <= start:
        hint = "Both are minutes from the start of the simulation."
        raise block.error("end time", "'end time' must be after 'start time'", hint)
    sources = tuple((id,) for text in block.texts("location") for id in text.split())
    kind = SourceType[block.choice("type", SourceType.__members__)]
    return IncidentRule(sources, kind, block.number("strength"), start, stop)


def run(path: Path) -> None:
    with running("tevasim", path) as job, scratch_folder() as folder:
        scenario = read_scenario(job.config)
        compression = scenario.block.choice("erd compression", ("LZMA", "RLE"))
        report, database = job.path(".rpt"), job.path(".erd")
        listing = scenario.incidents if isinstance(scenario.incidents, Path) else folder / "scenario"
        header, index, hydraulic, quality = ErdWriter(database).files
        outputs = report, header, index, hydraulic, quality
        job.prepare(("network", "scenario"), outputs, [scenario.inp, scenario.msx, listing])
        if scenario.linear:
            warn("merlion: spotflow's own linear engine is used, whose numbers differ from Merlion's")
        flags = [
            f"--{scenario.kind}={listing}",
            "--tso-version=13",
            *["--rle"] * (compression == "RLE"),
            *["--engine=linear"] * scenario.linear,
            *[f"--msx={scenario.msx}"] * bool(scenario.msx),
            *[f"--mss={','.join(scenario.stored)}"] * bool(scenario.stored),
        ]
        arguments = [*flags, "--", *map(str, (scenario.inp, report, database))]
        if isinstance(scenario.incidents, Path):
            job.call(tevasim, arguments)
        else:
            _call_with_rule(job, arguments, scenario, listing, report)
        titles = ("report", "header", "hydraulic", "water quality", "index")
        files = zip(titles, (report, header, hydraulic, quality, index), strict=True)
        job.finish("tevasim", {f"{title} file": file.name for title, file in files})


def _call_with_rule(
    job: WstRun, arguments: list[str], scenario: WstScenario, tsg: Path, report: Path
) -> None:
    """The rule goes through a TSG file of one line, which no message should name."""
    rule, place = scenario.incidents, scenario.block.where("location")
    assert isinstance(rule, IncidentRule)
    fields = [*(quote(id) for (id,) in rule.sources), rule.type.name, scenario.injected, spell(rule.strength)]
    tsg.write_text(f"{' '.join(fields)} {rule.start} {rule.stop}\n", encoding="utf-8")
    job.aliases[str(tsg)] = source = str(job.config.source)
    try:
        job.call(tevasim, arguments)
    except InputError as error:
        faults = (
            Fault(f.cause, source, place.line, f.hint) if str(f.file) == str(tsg) else f for f in error.faults
        )
        raise InputError(*faults) from None
    write_text(job.batch.drafts[report], job.drafted(report).replace(str(tsg), source))

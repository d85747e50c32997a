"""Keeping out of Git the outputs that are bulky, that hold solve times, or that repeat the others."""

from __future__ import annotations

import codecs
import shutil
from pathlib import Path

from spotflow.files import together

_TITLE = "# spotflow: what a run makes again"
# Only under results/, because impact files and archives elsewhere are a study's inputs.
_OUTPUTS = (
    *("*.impact", "*.impact.id", "*.impact.prob", "*.nodemap", "*.scenariomap", "*.tso", "*.sdx", "*.erd"),
    *("*.lp", "*.mps", "report.html", "map.geojson", "run.json", ".spotflow-lock", ".spotflow-staging/"),
    *("comparison.csv", "exposure.csv", "sensors.geojson", "*.sensors", ".spotflow-outputs.json"),
)
PATTERNS = (".spotflow/", *(f"/results/**/{name}" for name in _OUTPUTS))


def ignore_outputs(folder: Path) -> list[str]:
    """Add to the folder's `.gitignore` the patterns that it lacks. Returns remarks."""
    path = folder / ".gitignore"
    try:
        old = path.read_bytes() if path.exists() else b""
        if b"\0" in old or path.is_symlink():
            kind = "is a link" if path.is_symlink() else "is not UTF-8"
            return [f"{path} {kind}, so Git does not read it. It was left as it is."]
        if (new := _extended(old)) == old:
            return []
        with together() as batch:
            batch.draft(path).write_bytes(new)
            if old:
                shutil.copymode(path, batch.draft(path))
    except OSError as error:
        return [f"{path} was not written: {error.strerror}."]
    return [
        f"{'Extended' if old else 'Wrote'} {path}, which keeps the cache and the bulky outputs out of Git."
    ]


def _extended(old: bytes) -> bytes:
    mark = codecs.BOM_UTF8 if old.startswith(codecs.BOM_UTF8) else b""
    text = old.removeprefix(mark)
    lines = text.splitlines()
    # A pattern that was negated or commented out is the user's choice.
    known = {line.lstrip(b"#! \t").strip().strip(b"/") for line in lines}
    missing = [pattern.encode() for pattern in PATTERNS if pattern.encode().strip(b"/") not in known]
    if not missing:
        return old
    end = b"\r\n" if 2 * text.count(b"\r\n") > text.count(b"\n") else b"\n"
    title = [] if _TITLE.encode() in lines else [_TITLE.encode()]
    block = b"".join(line + end for line in (*title, *missing))
    if any(line.startswith(b"!") for line in lines):  # the last match decides, and their exceptions must hold
        return mark + block + end + text
    ended = text if not text or text.endswith(b"\n") else text + end
    return mark + ended + (end if lines and lines[-1].strip() else b"") + block

"""No-break spaces and their kin, which come with pasted text, and which YAML takes for letters."""

from __future__ import annotations

import itertools
import re

import yaml

from spotflow.study import limits

LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_WIDE = "\u00a0\u1680\u2000-\u200a\u202f\u205f\u3000"
_UNSEEN = "\u200b\u200e\u200f\u2060\ufeff"
_ODD = re.compile(f"[{_WIDE}{_UNSEEN}]")
_INDENT = re.compile(f"^[ \t{_WIDE}{_UNSEEN}]+", re.MULTILINE)


def as_seen(text: str) -> str:
    """With plain spaces, and without the characters that have no width."""
    return text if text.isascii() else _ODD.sub(" ", re.sub(f"[{_UNSEEN}]", "", text))


def plain_indents(text: str) -> str:
    return _INDENT.sub(lambda found: as_seen(found[0]), text) if _ODD.search(text) else text


def plain_gaps(text: str) -> str:
    """With plain spaces between keys and values. Inside one they stay, as a file's name may hold them."""
    if not _ODD.search(text):
        return text
    spaced = _ODD.sub(" ", text)
    spans = _scalars(spaced)
    if spans is None:
        return spaced if _scalars(text) is None else text
    edges = itertools.pairwise([0, *itertools.chain.from_iterable(spans), len(text)])
    return "".join((text if at % 2 else spaced)[start:end] for at, (start, end) in enumerate(edges))


def _scalars(text: str) -> list[tuple[int, int]] | None:
    """Where each starts and ends. None if the text is no YAML, or is beyond the limits."""
    spans = []
    depth = 0
    try:
        for count, event in enumerate(yaml.parse(text, LOADER)):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > limits.NESTING + 1 or count > 2 * limits.STUDY_VALUES:
                return None
            if isinstance(event, yaml.ScalarEvent) and event.start_mark and event.end_mark:
                start = event.start_mark.index
                end = event.end_mark.index
                if event.style in ("|", ">"):  # whose text starts on the next line
                    start += len(text[start:end].partition("\n")[0])
                spans.append((start, end))
    except yaml.YAMLError:
        return None
    return spans

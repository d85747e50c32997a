"""Hashes of content: of settings, arrays and files."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return [value.dtype.str, value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return dict(value)
    if dataclasses.is_dataclass(value):
        fields = [(f, getattr(value, f.name)) for f in dataclasses.fields(value)]
        kept = {f.name: own for f, own in fields if own is not None or "only_if_set" not in f.metadata}
        return [type(value).__name__, kept]
    raise TypeError(f"cannot hash a {type(value).__name__}")


def digest(*parts: object) -> str:
    """Of JSON values, arrays and dataclasses. The order of a mapping's keys does not count."""
    return hashlib.sha256(json.dumps(parts, default=_plain, sort_keys=True).encode()).hexdigest()[:32]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def content_label(content: object) -> str:
    """How a setting that is too long to list is shown."""
    return f"content {digest(content)[:12]}"

"""The tutorial and the recipes, followed as a reader would.

A block after a line that ends in "`NAME`:" is that file, or with "Add to" is merged into it. In a console
block each command is run, and each other line must be in what it prints.
"""

import re
import shlex
from pathlib import Path

import pytest
import yaml

from tests.kit import ROOT, cli


def merged(old, new):
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: merged(old.get(key), value) for key, value in new.items()}


def follow(console):
    for command, shown in re.findall(r"^\$ spotflow (.*)\n((?:[^$].*\n|\n)*)", console, re.MULTILINE):
        printed = " ".join(cli(*shlex.split(command)).replace("\\", "/").split())
        for line in shown.splitlines():
            assert line.strip() == "..." or " ".join(line.split()) in printed, (command, line, printed)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["tutorial.md", "how-to.md", "tracing.md"])
def test_every_step_works(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    blocks = re.findall(r"^(.*)\n\n```(\w+)\n((?s:.*?))```", text, re.MULTILINE)
    assert 2 * len(blocks) == text.count("```")
    for lead, language, body in blocks:
        if language == "console":
            follow(body)
        elif language == "python":
            exec(body, {})
        else:
            path = Path(re.search(r"`([\w.]+)`:$", lead)[1])
            if "add to" in lead.lower():
                whole = merged(yaml.safe_load(path.read_text(encoding="utf-8")), yaml.safe_load(body))
                body = yaml.safe_dump(whole, sort_keys=False)
            path.write_text(body, encoding="utf-8")
    assert (tmp_path / "results" / "study" / "report.html").is_file()

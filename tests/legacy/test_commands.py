"""What all the commands share."""

import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from spotflow.legacy import commands as legacy
from spotflow.version import __version__

REFUSED = {
    "tevasim": "-s --dvf",
    "tso2Impact": "--tsoPattern --dvf",
    "evalsensor": "--event-probabilities",
    "sp": "--ampldata --amplmodel --solver-options --baseline-constraint --baseline --reduction-constraint "
    "--reduction --notify --memmon --memcheck",
}


@pytest.mark.parametrize("name", legacy.COMMANDS)
def test_each_has_an_entry_point(name, monkeypatch, capsys):
    scripts = metadata.entry_points(group="console_scripts")
    for flag, start in (("--version", f"{name} (spotflow) {__version__}\n"), ("-h", f"Usage: {name} ")):
        monkeypatch.setattr(sys, "argv", [name, flag])
        with pytest.raises(SystemExit) as ended:
            scripts[name].load()(prog_name=name)
        assert ended.value.code == 0 and capsys.readouterr().out.startswith(start)


def test_importing_them_is_light():
    code = "import sys, spotflow.legacy.commands; print({'numpy', 'numba', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(("name", "flag"), [(n, flag) for n in REFUSED for flag in REFUSED[n].split()])
def test_unsupported_flags_are_refused_by_name(refuses, name, flag):
    for rest in ("", " x", "=x"):
        refuses(f"{name} {flag}{rest}", flag, "is not supported. ")


@pytest.mark.parametrize("name", legacy.COMMANDS)
def test_the_page_lists_every_flag(name):
    page = (Path(__file__).parents[2] / "docs/teva-spot.md").read_text(encoding="utf-8")
    section = page.partition(f"## `{name}`")[2].partition("\n## ")[0]
    flags = {flag for option in legacy.COMMANDS[name].params for flag in option.opts if flag[0] == "-"}
    missing = {flag for flag in flags if f"`{flag}`" not in section and f"`{flag} " not in section}
    assert missing == {"--debug", "--version"}

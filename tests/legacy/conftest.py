import re
import shlex
import shutil
from contextlib import chdir
from pathlib import Path

import pytest
from click.testing import CliRunner

from spotflow.legacy.commands import COMMANDS

# A reservoir feeds A, B and C in a row. Each draws 10 L/s, and water takes under an hour to pass a pipe.
LINE = """[JUNCTIONS]
A 0 10
B 0 10
C 0 10
[RESERVOIRS]
R 100
[PIPES]
P1 R A 100 200 100
P2 A B 300 200 100
P3 B C 500 200 100
[TIMES]
Duration 6:00
Quality Timestep 0:05
Report Timestep 0:30
[OPTIONS]
Units LPS
"""
HEALTH = """POPULATION DEMAND 0.01
INGESTIONRATE 2
INGESTIONTYPE DEMAND
DR:TYPE PROBIT
DR:BETA 1
DR:LD50 5
"""
# Four incidents. Alone, A leaves a mean of 40, B 32.5 and C 45.
TOY = """3
1 0
1 1 0 0
1 2 10 10
1 3 20 50
1 -1 60 100
2 2 0 0
2 3 10 30
2 -1 60 40
3 3 0 0
3 -1 60 20
4 1 0 100
4 2 10 100
4 -1 60 100
"""


class Ran:
    def __init__(self, result):
        self.status, self.out, self.err = result.exit_code, result.stdout, result.stderr

    def all(self, label):
        """What follows the label, each time that it starts a line."""
        return re.findall(rf"^{re.escape(label)}[^:\n]*: *(.*)$", self.out, re.MULTILINE)

    def numbers(self, label):
        return [float(text) for text in self.all(label)]

    @property
    def orderings(self):
        return [" ".join(pair) for pair in re.findall(r"^(\d+)\t([\d.]+)$", self.out, re.MULTILINE)]


def invoke(line, status=0):
    name, *arguments = shlex.split(line)
    ran = Ran(CliRunner().invoke(COMMANDS[name], arguments, catch_exceptions=False))
    assert ran.status == status, ran.out + ran.err
    return ran


def copy_files(source, target):
    """Without their permissions: the reference files are read-only."""
    for path in source.iterdir():
        shutil.copyfile(path, target / path.name)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command line in a folder of its own, and check its exit status."""
    monkeypatch.chdir(tmp_path)
    return invoke


@pytest.fixture
def save(tmp_path):
    def save(name, text):
        (tmp_path / name).write_bytes(text.encode())

    return save


@pytest.fixture
def refuses(run, tmp_path):
    """Check that a command line is bad input, that its message has these parts, and that no file changes."""

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def refuses(line, *parts):
        before = contents()
        ran = run(line, 2)
        assert [part for part in parts if part not in ran.err] == [], ran.err
        assert "Mean impact" not in ran.out
        assert contents() == before

    return refuses


@pytest.fixture
def toy(save):
    save("toy_mc.impact", TOY)
    save("toy.nodemap", "1 A\n2 B\n3 C\n")
    save("b.sensors", "7 1 2\n")
    return TOY


@pytest.fixture
def line(save):
    save("line.inp", LINE)
    save("line.tsg", "ALL MASS 600 0 3600\n")
    save("line.tai", HEALTH)
    return LINE


@pytest.fixture
def line_tso(line, run):
    run("tevasim --engine linear --tsg line.tsg --tso line.tso line.inp line.out")
    return Path("line.tso")


@pytest.fixture
def net3(reference, tmp_path):
    """The original toolkit's files, and the manual's first placement."""
    copy_files(reference / "net3", tmp_path)
    (tmp_path / "Net3_orig.sensors").write_text("5511 5 19 28 54 63 75\n")


@pytest.fixture
def old_tso(reference, tmp_path):
    copy_files(reference / "net3-tso", tmp_path)


@pytest.fixture(scope="session")
def _simulation(reference, tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    for name in ("Net3.inp", "Net3.tsg", "bio.tai"):
        shutil.copyfile(reference / "net3" / name, folder / name)
    with chdir(folder):
        invoke("tevasim --tsg Net3.tsg --tso Net3.tso Net3.inp Net3.out")
    return folder


@pytest.fixture
def simulated(_simulation, tmp_path):
    """What the manual's tevasim line leaves."""
    copy_files(_simulation, tmp_path)

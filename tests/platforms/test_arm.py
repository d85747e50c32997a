"""Machines for which wntr ships fewer EPANET libraries."""

import platform
import sys

import pytest

from spotflow.network import libraries
from tests.kit import cli, out_of, outputs, run, write_study


@pytest.mark.skipif(sys.platform != "linux", reason="imitates Linux on ARM")
def test_arm_linux_runs_on_the_library_that_is_named(tmp_path, monkeypatch):
    run(usual := write_study(tmp_path / "usual"))
    own_build = libraries.library("2.2").path
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    monkeypatch.setattr(libraries, "_from_epanet_plus", list)
    monkeypatch.delenv(libraries.VARIABLE, raising=False)
    study = write_study(tmp_path)
    assert "name its library file in SPOTFLOW_EPANET_LIBRARY" in cli("run", study, status=1)
    monkeypatch.setenv(libraries.VARIABLE, str(own_build))
    run(study)
    assert outputs(out_of(study)) == outputs(out_of(usual))
    refusal = cli("run", study, "--set", "network.engine=legacy", status=2)
    assert "needs EPANET 2.0, which wntr does not ship for this machine" in refusal

"""The examples in docs/formats.md are read as the page says."""

import re
from pathlib import Path

import pytest

from spotflow.errors import InputWarning
from spotflow.formats.costs import read_costs
from spotflow.formats.impact.file import read_impacts
from spotflow.formats.locations import read_locations
from spotflow.formats.sites import Found, Site, read_sites
from spotflow.formats.tsg import read_tsg
from spotflow.formats.tsi import read_tsi
from tests.formats.counterparts import read_config

NODES = ("119", "141", "161", "Tank 1", "10")


def test_examples(save):
    page = (Path(__file__).parents[2] / "docs/formats.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```(?:csv|text)\n(.*?)```", page, re.DOTALL)
    costs, sites, tsg, tsi, impact, locations, config = (save(text, str(k)) for k, text in enumerate(blocks))
    with pytest.warns(InputWarning, match="only the columns 'node' and 'cost'|for a title|for a total"):
        assert read_costs(costs, NODES).tolist() == [980, 0, 0, 1500.5, 0]
    assert read_sites(sites, NODES, lambda point, node: Found(1, point.x)) == {
        4: Site("Treatment works", 0, installed=True),
        0: Site("Library", 12000),
        1: Site("Fire station", 18500, distance=22.5),
    }
    assert [rule.sources for rule in read_tsg(tsg)] == [(("NZD",),), (("119",), ("ALL",))]
    assert read_tsi(tsi, NODES).indptr.tolist() == [0, 1, 3]
    assert read_impacts({"mc": impact}).values["mc"].tolist() == [0, 1250.5]
    assert read_locations(locations, NODES) == ((2,), (4,))
    assert read_config(config).costs == {0: 500, 1: 750}

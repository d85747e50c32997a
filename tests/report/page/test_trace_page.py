"""`trace.html` in a browser."""

import shutil
from types import SimpleNamespace

import pytest

from tests.kit import cli, out_of, read, write_study
from tests.transport.models import street

ID = "<b>&amp'</script>"
NAME = "<img src=x onerror=alert(1)>"


@pytest.mark.slow
@pytest.mark.parametrize("coordinates", ["[COORDINATES]\nR 0 0\nA 1 1\nB 2 0", ""])
def test_the_page_shows_the_trace_and_keeps_text_as_text(tmp_path, visit, coordinates):
    text = street(coordinates).replace("\nB ", f"\n{ID} ").replace("A B ", f"A {ID} ")
    (tmp_path / "street.inp").write_text(text)
    (tmp_path / "sites.csv").write_text(f"node,name\nA,{NAME}\n")
    (tmp_path / "r.csv").write_text(f"node,time,result\nR,1:00,no\n{ID},0:55,yes\n{ID},1:00,yes\n")
    changes = {
        "network": {"file": "street.inp"},
        "ensembles.daily.incidents.0.start": "0h",
        "sites": "sites.csv",
        "placements": None,
    }
    study = write_study(tmp_path, changes)
    cli("trace", study, tmp_path / "r.csv", "-j", 1)
    found = read(out_of(study), "trace.json")
    shutil.copy(out_of(study) / "trace.html", tmp_path / "report.html")
    page = visit(SimpleNamespace(folder=tmp_path))
    assert page.inner_text("h1") == "The source could still be any of the study's 2 source nodes."
    assert page.locator("#sources tbody th").all_inner_texts() == [ID, f"{NAME} (A)"]
    assert page.locator("main img, main th b").count() == 0
    if coordinates:
        assert page.locator("#map .pin").count() == len(found["next_samples"]) == 1
        assert "20% or more (2)" in page.inner_text("figcaption")
        page.select_option("#shading", "contaminated")
        assert "Chance of being contaminated at 1:00" in page.inner_text("figcaption")
        page.click("#samples [data-visit]")
        page.hover("#map .pin", force=True)
        share = round(100 * found["sources"][1]["probability"])
        assert page.locator(".tip div").all_inner_texts()[:2] == [
            f"{NAME} (A), junction",
            f"Source: {share}%",
        ]

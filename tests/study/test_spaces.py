"""No-break spaces and their kin."""

import pytest

from spotflow.errors import InputError
from spotflow.study.load import Document, load
from spotflow.study.yaml.parse import parse_setting, parse_yaml

STUDY = """\
spotflow:~1~
name: Étude \N{DROPLET}
network~:~
  builtin:~Net1~# a comment
  duration~: ~24h
ensembles:
  daily:
    incidents:
      -~{nodes: [10,~11~], strength:~1~, duration: 2~h}
~
placements:
  base: {objective: ec, bounds: {ns:~2}}
"""
WIDE = ["\u00a0", "\u202f", "\u2007", "\u2009", "\u3000"]
UNSEEN = ["\u200b", "\u2060", "\u200e"]


def settings(tmp_path, text):
    (tmp_path / "s.yaml").write_bytes(text.encode())
    return load(Document.read(tmp_path / "s.yaml"))[0].settings


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("space", WIDE + UNSEEN, ids=ascii)
def test_they_part_keys_and_values_as_spaces_do(tmp_path, space, ending):
    odd = STUDY.replace("~", space).replace("\n", ending)
    assert settings(tmp_path, odd) == settings(tmp_path, STUDY.replace("~", " "))


def test_they_indent_as_they_look(tmp_path):
    plain = STUDY.replace("~", " ")
    odd = plain.replace("  ", "\u00a0 ").replace("\n", "\n\u200b").replace("builtin", "bu\ufeffilt\u2060in")
    assert settings(tmp_path, odd) == settings(tmp_path, plain)


def test_inside_a_value_they_stay():
    text = "a:~my~file.inp\nb:~'~x:~y'\nc:~|~\n~~12;1~200\n".replace("~", "\u00a0")
    wanted = {"a": "my\u00a0file.inp", "b": "\u00a0x:\u00a0y", "c": "12;1\u00a0200\n"}
    assert parse_yaml(text, "s.yaml")[0].data == wanted
    assert parse_yaml("name: a:\u00a0b\n", "s.yaml")[0].data == {"name": "a:\u00a0b"}
    assert parse_setting("a={ns:\u00a02}")[1].data == {"ns": 2}


def test_another_fault_is_still_found_on_its_own_line(tmp_path):
    with pytest.raises(InputError, match=r"s\.yaml:13:.* not valid YAML"):
        settings(tmp_path, STUDY.replace("~", "\u00a0") + "]\n")

"""Load a small study with some keys changed."""

import pytest

from spotflow.errors import InputError
from spotflow.study.load import Document, load
from spotflow.study.yaml.tree import from_python
from tests.kit import ROOT, SMALL, edited, write_study


def loaded(changes, folder=ROOT):
    return load(Document(from_python(edited(SMALL, changes)), folder))[0]


def refusal(folder, changes):
    """Give the one fault of a study file, which must have a line."""
    with pytest.raises(InputError) as caught:
        load(Document.read(write_study(folder, changes)))
    (fault,) = caught.value.faults
    assert fault.file and fault.line
    return fault

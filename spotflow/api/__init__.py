"""The Python API. Import its names from `spotflow`. Start with `study.py`."""

from spotflow.api.chama import from_chama
from spotflow.api.impacts import Impacts, Placement, read_impacts
from spotflow.api.results import Results
from spotflow.api.study import Study, run

__all__ = ["Impacts", "Placement", "Results", "Study", "from_chama", "read_impacts", "run"]

"""The Python API. Import its names from `spotflow`. Start with `study.py`."""

from spotflow.api.chama import from_chama
from spotflow.api.impacts import Impacts, Placement, read_impacts
from spotflow.api.results import Results
from spotflow.api.study import Study, run
from spotflow.api.tracing import trace
from spotflow.results.trace import Trace

__all__ = ["Impacts", "Placement", "Results", "Study", "Trace", "from_chama", "read_impacts", "run", "trace"]

"""Several species, on wntr's EPANET-MSX library. Start with `load.py`, and then `engine.py`."""

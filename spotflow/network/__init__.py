"""From an .inp file to a network and its hydraulics, by way of EPANET. Start with `load.py`."""

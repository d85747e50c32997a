"""One file a stage: hydraulics, simulate, impacts, place, evaluate. Start with `hydraulics.py`."""

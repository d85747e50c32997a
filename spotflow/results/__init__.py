"""What a run finds, as frozen types, and `results.json`. Start with `model.py`."""

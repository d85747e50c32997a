"""From a study's YAML to the checked study that a run takes. Start with `load.py`."""

"""The cache, in which each stage's result is stored by content. Start with `keys.py`."""

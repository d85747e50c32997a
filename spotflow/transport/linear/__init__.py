"""The linear engine: one plan of the water's routing, swept by batches. Start with `engine.py`."""

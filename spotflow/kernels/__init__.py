"""All use of Numba's internals. Start with `decorators.py`."""

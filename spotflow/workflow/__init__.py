"""Stages, cache keys, the store and worker pools."""

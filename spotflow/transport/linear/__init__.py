"""The linear engine: a plan made from the hydraulics alone, and sweeps of incidents through it."""

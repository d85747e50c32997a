"""Contaminant sensor placement for water distribution networks."""

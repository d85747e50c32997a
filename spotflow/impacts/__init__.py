"""From concentrations to impact tables: measures, the health model and reductions."""

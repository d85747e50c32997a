"""spotflow's own commands, each in the file of its name. Start with `run.py`."""

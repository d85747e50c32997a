"""Where chunks of incidents are simulated: on this machine or a cluster. Start with `local.py`."""

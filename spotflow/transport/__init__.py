"""The engines that carry incidents through a network. Start with `engines.py`."""

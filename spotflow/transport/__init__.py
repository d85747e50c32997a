"""The engines that carry incidents through a network."""

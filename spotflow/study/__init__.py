"""From a YAML file to a validated, expanded, frozen study."""

"""The key of a cache entry: a hash of all that its stage's result depends on."""

from spotflow.digest import digest

# Raise a stage's number whenever the same inputs would give it another result, or another layout.
VERSIONS = {"hydraulics": 3, "simulate": 6, "impacts": 1, "place": 4, "evaluate": 5}
STAGES = tuple(VERSIONS)


def key_of(stage: str, *settings: object) -> str:
    """`settings` are parsed values, hashes of content, and the keys of earlier stages."""
    return digest(stage, VERSIONS[stage], *settings)

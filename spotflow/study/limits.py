"""The largest study that is accepted. Each is far above real use, and checked before any large allocation."""

STUDY_BYTES = 10_000_000
STUDY_VALUES = 500_000
"""With every YAML alias expanded."""
ALL_VALUES = 20_000_000
"""A study's values, times the variants and conditions for which it is read."""
VALUES_AFTER_A_FAULT = 10_000
"""A study that is already refused is read again for further variants and conditions only up to this."""
VALUES_COUNTED_FIRST = 50_000
"""The values of variants and conditions that are counted before the schema is asked."""
CHANGED_KEYS = 5_000
"""By one variant or condition. With each `*` expanded, they may also pass or write only `STUDY_VALUES`."""
NESTING = 40
VARIANTS = 200
SOLVES = 2_000
"""Placements times solvers, with every sweep expanded."""
START_TIMES = 100_000
"""In one ensemble."""
SECONDS = 10 * 365 * 86400
REPORT_STEPS = 200_000
QUALITY_STEPS = 2_000_000
REPORT_STEPS_BY_NODES = 200_000_000
QUALITY_STEPS_BY_NODES = 1_000_000_000
CONDITIONS = 200
"""With every sample, and with `base`."""
SAMPLES = 100
CONDITION_INCIDENTS = 50_000_000
"""Of all conditions together."""
CONDITION_SOLVES = 20_000
"""Solves times conditions, as each problem is also solved for each condition alone."""
STUDY_CONDITIONS = 2_000
"""Of a study and all of its variants."""
NAMED_SETTINGS = 20_000
"""The most sites or costs of one table that the settings name. More are recorded as a hash."""
SPELLINGS = 20_000
"""The names that are compared with misspelt ones, to find a hint. Later faults come with none."""
SENSOR_TYPES = 30
ZONES = 2_000
ZONES_ACROSS = 100
"""Each takes a column of impacts, and a solve of its own."""
RULES = 5_000
"""Of one placement, with `zone: each` expanded."""
RULE_COLUMNS = 20_000_000
"""The candidates that the rules of one placement count, summed over the rules."""

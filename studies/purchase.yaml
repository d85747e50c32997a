# yaml-language-server: $schema=../schemas/study.schema.json
# What to buy for ten years: cheap probes, precise analysers, or some of each. All figures are illustrative.
spotflow: 1

network:
  builtin: Net3
  duration: 48h
  quality_step: 5min
  report_step: 5min

ensembles:
  quarterly:
    incidents:
      - {nodes: NZD, type: MASS, strength: 1000, start: [0h, 6h, 12h, 18h], duration: 24h}
    harm_threshold: 0.01
    decay: {bulk: 0, wall: 0}

impacts:
  measures: [ec, td, nfd]

sensor_types:
  basic: {cost: 5000, yearly: 800, detection_limit: 0.1}
  precise: {cost: 14000, yearly: 2500, detection_limit: 0.01}

lifetime: {years: 10, discount_rate: 0.04}

zones:
  north: [15, 35, 139, 141, 143, 145, 147, 149, 151, 153]
  lake: [10, 101, 103, 105, 107, 109, 111]
  south: [213, 215, 217, 219, 225, 229, 231, 237, 239, 241, 243, 247, 249, 251, 253, 255]

placements:
  plan:
    objective: ec
    bounds: {lifetime_cost: 115000}
    rules:
      - {zone: each, at_least: 1}
      - {type: precise, at_most: 3}
  basic: {objective: ec, bounds: {lifetime_cost: 115000}, types: [basic]}
  precise: {objective: ec, bounds: {lifetime_cost: 115000}, types: [precise]}
  sure: {objective: ec, bounds: {ns: 6}, types: [basic], confirmations: 2}  # no alarm on one sensor's word

evaluations:
  offer:  # what a vendor proposes
    sensors: {119: basic, 141: precise, 193: precise, 247: basic}

# yaml-language-server: $schema=../schemas/study.schema.json
# Sensors for EPANET's example network 3 that hold up when the guesses are wrong.
# Every value is illustrative.
spotflow: 1
network: {builtin: Net3, duration: 48h, quality_step: 5min, report_step: 5min}
ensembles:
  quarterly:
    incidents:
      - {nodes: NZD, type: MASS, strength: 1000, start: [0h, 6h, 12h, 18h], duration: 24h}
    detection_limit: 0.01
    harm_threshold: 0.01
impacts:
  measures: [ec, mc, td]
  response_time: 2h
conditions:
  dull: {ensembles.*.detection_limit: 0.1}
  slow: {impacts.response_time: 8h}
  weak: {ensembles.*.incidents.*.strength: 200}
  strong: {ensembles.*.incidents.*.strength: 10000}
  summer: {network.demand.multiplier: 1.2, hold_out: true}
placements:
  safe: {objective: ec, bounds: {ns: 5}, across: robust}
  plain: {objective: ec, bounds: {ns: 5}}

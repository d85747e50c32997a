# yaml-language-server: $schema=../schemas/study.schema.json
# Twenty sensors for a city, across six conditions that share one simulation. Every value is illustrative.
spotflow: 1
network: {builtin: Net6, duration: 96h, quality_step: 5min, report_step: 1h}
ensembles:
  quarterly:
    incidents:
      - {nodes: NZD, type: MASS, strength: 1000, start: [0h, 6h, 12h, 18h], duration: 24h}
    detection_limit: 0.01
    harm_threshold: 0.01
impacts:
  measures: [ec, mc]
  response_time: 2h
conditions:
  keen: {ensembles.*.detection_limit: 0.001}
  dull: {ensembles.*.detection_limit: 0.1}
  slow: {impacts.response_time: 8h}
  weak: {ensembles.*.incidents.*.strength: 200}
  strong: {ensembles.*.incidents.*.strength: 10000}
placements:
  safe: {objective: ec, bounds: {ns: 20}, across: robust, gap: 0.01}
outputs: {impact_files: false}

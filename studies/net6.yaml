# yaml-language-server: $schema=../schemas/study.schema.json
# A city-sized network: 3,356 nodes and 6,484 incidents.
spotflow: 1
name: net6
network:
  builtin: Net6
  duration: 96h
  quality_step: 5min
  report_step: 1h
ensembles:
  quarterly:
    incidents:
      - nodes: NZD
        type: MASS
        strength: 100
        start: [0h, 6h, 12h, 18h]
        duration: 24h
impacts:
  measures: [ec, mc]
placements:
  base:
    objective: ec
    bounds: {ns: 20}
    solvers: [mip]
    gap: 0.001
  budget:
    objective: ec
    bounds: {ns: [1, 2, 5, 10, 20, 40]}
    solvers: [grasp]

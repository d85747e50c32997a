# yaml-language-server: $schema=../schemas/study.schema.json
# Five sensors on EPANET's example network 3, against an incident at any junction with demand.
spotflow: 1
name: net3
network:
  builtin: Net3
  duration: 48h
  quality_step: 5min
  report_step: 5min
ensembles:
  quarterly:
    incidents:
      - nodes: NZD
        type: MASS
        strength: 100
        start: [0h, 6h, 12h, 18h]
        duration: 24h
    detection_limit: 0
impacts:
  measures: [ec, mc, vc, td, nfd]
  response_time: 0min
placements:
  base:
    objective: ec
    bounds: {ns: 5}
    solvers: [mip, grasp]
    seed: 1
  mass:
    objective: mc
    bounds: {ns: 5}
    solvers: [mip, grasp]
evaluations:
  installed: {sensors: [119, 141, 193]}

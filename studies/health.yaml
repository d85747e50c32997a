# yaml-language-server: $schema=../schemas/study.schema.json
# Health impacts of two contaminants. All parameters are illustrative, and describe no real agent.
spotflow: 1
name: health
network:
  builtin: Net3
  duration: 48h
  quality_step: 5min
  report_step: 15min
ensembles:
  persistent:  # hard to detect, and does not decay
    incidents:
      - nodes: NZD
        type: MASS
        strength: 10000
        start: {from: 0h, to: 18h, every: 6h}
        duration: 12h
    detection_limit: 0.1
    health: {tai: generic.tai}
  decaying:  # easier to detect, and judged twice as likely
    incidents:
      - nodes: NZD
        type: MASS
        strength: 20000
        start: [6h, 18h]
        duration: 2h
    detection_limit: 0.01
    decay: {bulk: 0.5, wall: 0}
    weight: 2
    health:
      population: {demand: 0.139}  # gpm a person
      ingestion_rate: 2
      ingestion_type: fixed5
      response:
        probit: {beta: 3, ld50: 0.1}
      body_mass: 70
      fatality_rate: 0.1
      dose_threshold: 1
impacts:
  measures: [pe, pd, pk, td, nfd]
  response_time: 1h
placements:
  people:
    objective: pe
    bounds: {ns: 5}
    solvers: [mip, grasp]
  budget:
    objective: pe
    bounds: {ns: [1, 2, 3, 5, 8, 12]}
  front:
    pareto: {objectives: [pe, td], points: 6}
    bounds: {ns: 5}
variants:
  slow: {impacts.response_time: 6h}

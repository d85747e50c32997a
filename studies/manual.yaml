# yaml-language-server: $schema=../schemas/study.schema.json
# Chapter 5 of the TEVA-SPOT manual, section by section, on wntr's Net3.
# The manual's own copy of Net3 and its EPANET 2.0 give other numbers: see docs/teva-spot.md.
spotflow: 1
name: manual
network:
  builtin: Net3
  duration: 48h
  quality_step: 5min
  report_step: 5min
ensembles:
  quarterly:
    incidents:
      - {nodes: NZD, type: MASS, strength: 100, start: [0h, 6h, 12h, 18h], duration: 24h}
impacts:
  measures: [ec, mc, nfd]
placements:
  simple:  # 5.1 The least mean extent of contamination with five sensors, by each solver
    objective: ec
    bounds: {ns: 5}
    solvers: [mip, grasp, lagrangian, greedy]
  bound:  # 5.2 How good could any placement be?
    objective: ec
    bounds: {ns: 5}
    solvers: [mip]
    bound_only: true
  fewest:  # 5.3 The fewest sensors that keep the mean within a bound
    objective: ns
    bounds: {ec: 40000}
    solvers: [mip]
  fixed:  # 5.4 One site is required, and five are ruled out
    objective: ec
    bounds: {ns: 5}
    locations: {infeasible: [193, 119, 141, 207, 239], fixed: [161]}
    solvers: [mip]
  robust:  # 5.5 The mean of the worst 5% of incidents
    objective: ec_tce
    bounds: {ns: 5}
    solvers: [grasp]
  compromise:  # 5.6 The same, with a bound on a second measure
    objective: ec_tce
    bounds: {ns: 5, mc_mean: 30000}
    solvers: [grasp]
  front:  # 5.6 The whole trade-off, with no bound to guess
    pareto: {objectives: [ec, mc], points: 5}
    bounds: {ns: 5}
  detected:  # 5.7 No penalty for a missed incident, but at most a quarter may be missed
    objective: dec
    bounds: {ns: 5, nfd: 0.25}
    solvers: [mip]
  aggregated:  # 5.8 A smaller problem, with close witnesses merged
    objective: ec
    bounds: {ns: 5}
    aggregation: {ec: {percent: 0.125}}
    solvers: [mip]
  worst-half:  # 5.8 A smaller problem, with fewer incidents
    objective: ec
    bounds: {ns: 5}
    reduce: {keep_percent: 50, aggregate_incidents: true}
    solvers: [mip]
  imperfect:  # 5.10 Sensors that miss one in four of the incidents that reach them
    objective: ec
    bounds: {ns: 5}
    imperfect: 0.75
    solvers: [grasp]
evaluations:
  published: {sensors: [119, 141, 193, 207, 239]}  # 5.9 The manual's placement
  published-imperfect: {sensors: [119, 141, 193, 207, 239], imperfect: 0.75}

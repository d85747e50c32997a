# yaml-language-server: $schema=../schemas/study.schema.json
# The Battle of the Water Sensor Networks (Ostfeld et al. 2008, J. Water Resour. Plann. Manage. 134(6), 556).
# Supply its network 1: put BWSN_Network_1.inp beside this file, or add  --set network.file=PATH
# Z1, Z2 and Z3 are statistics.td, .pe and .vc under when_detected. Z4 is detected.
# The study is case A. Each case takes about 2 GB of cache, so  --only given  leaves the variants out.
spotflow: 1

network:
  file: BWSN_Network_1.inp
  duration: 96h
  quality_step: 5min
  report_step: 5min

ensembles:
  day:
    incidents:
      - nodes: EVERY
        type: MASS
        strength: 479166.67
        start: {from: 0h, to: "23:55", every: 5min}
        duration: 2h
    decay: {bulk: 0, wall: 0}
    detection_limit: 0
    harm_threshold: 0.3
    health:
      population: {demand: 0.0550358}  # 300 litres a day, in GPM
      ingestion_rate: 2
      response: {probit: {beta: 0.34, ld50: 41}}
      body_mass: 70

impacts:
  measures: [td, pe, vc, nfd]

# Missing an incident can lower Z1 to Z3, so they cannot be goals. These count a missed one in full.
placements:
  most-detected: {objective: nfd, bounds: {ns: 5}}
  fewest-people: {objective: pe, bounds: {ns: 5}}

evaluations:
  given:
    sensors: [JUNCTION-17, JUNCTION-21, JUNCTION-68, JUNCTION-79, JUNCTION-122]

outputs: {impact_files: false}

variants:
  B: {ensembles.day.incidents.0.duration: 10h}
  C: {impacts.response_time: 3h}
  D:  # two different nodes at once: a sample of the 2.4 million such incidents
    ensembles.day.incidents.0.nodes: null
    ensembles.day.incidents.0.together: [EVERY, EVERY]
    ensembles.day.incidents.0.distinct: true
    ensembles.day.incidents.0.sample: {count: 20000, seed: 1}

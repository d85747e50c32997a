# For wst inversion. Paths count from this file's folder.
network:
  epanet file: Net3.inp
measurements:
  grab samples: measurements.dat  # lines of node id, seconds from the start, and 0 or 1
inversion:
  algorithm: bayesian
  horizon: null  # minutes back from the last measurement; all of the run by default
  measurement failure: 0.05  # the chance that a measurement is wrong
  negative threshold: 0.1  # mg/L, for an injection of 1000 mg a minute
  feasible nodes: null  # ids, a file of them, or NZD; all nodes by default
  confidence: 0.95
configure:
  output prefix: Net3

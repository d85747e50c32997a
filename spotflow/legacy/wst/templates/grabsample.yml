# For wst grabsample. Paths count from this file's folder.
network:
  epanet file: Net3.inp
scenario:
  tsg file: Net3profile.tsg  # as wst inversion writes it
grabsample:
  sample criteria: distinguish
  sample time: 120  # minutes from the start
  threshold: 0.001  # mg/L
  num samples: 2
  fixed sensors: null  # ids or a file of them; they are always sampled, and not counted
  feasible nodes: null  # ids, a file of them, or NZD; all nodes by default
  greedy selection: false  # true is quicker, and may miss the best
  with weights: false  # true weighs each pair by the number of nodes that tell it apart
configure:
  output prefix: Net3

# For wst sp. Paths count from this file's folder.
impact data:
  - name: impact1
    impact file: Net3_mc.impact
    nodemap file: Net3.nodemap
    weight file: null  # lines of incident and weight
cost:
  - name: null
    cost file: null  # lines of node id and cost
objective:
  - name: obj1
    goal: impact1  # an entry of impact data or cost, NS (the number of sensors) or NFD (the share not detected)
    statistic: MEAN  # or MEDIAN, VAR, TCE, CVAR, WORST; TOTAL for a cost, NS and NFD
    gamma: 0.05  # the share of incidents in the tail of VAR, TCE and CVAR
constraint:
  - name: const1
    goal: NS
    statistic: TOTAL
    bound: 5  # an upper bound
aggregate:
  - name: null
    type: null  # THRESHOLD, PERCENT or RATIO
    goal: null
    value: null
imperfect:
  - name: null
    sensor class file: null
    junction class file: null
sensor placement:
  - objective: obj1  # only the entries that are named here apply
    constraint: [const1]
    aggregate: null
    imperfect: null
    compute bound: false  # true gives a lower bound, and no sensors
    location:  # steps, applied in order; each value is ALL, NONE, a list of ids or a file of them
      - feasible nodes: ALL
        infeasible nodes: NONE
        fixed nodes: NONE
        unfixed nodes: NONE
solver:
  type: snl_grasp  # or lagrangian; or cbc, which proves the optimum
  logfile: null
  verbose: 0
configure:
  output prefix: Net3

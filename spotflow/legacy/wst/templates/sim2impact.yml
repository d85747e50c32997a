# For wst sim2Impact. Paths count from this file's folder.
impact:
  erd file: [Net3.erd]
  metric: [MC]  # any of EC, MC, NFD, PD, PE, PK, TD, VC
  tai file: null  # the health model, for PD, PE and PK
  response time: 0  # minutes from detection until the harm stops
  detection limit: [0]  # mg/L, one for each ERD
  detection confidence: 1  # how many nodes must see an incident
  msx species: null  # the one to measure; the first by default
configure:
  output prefix: Net3

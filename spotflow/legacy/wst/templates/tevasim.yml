# For wst tevasim. Paths count from this file's folder.
network:
  epanet file: Net3.inp
scenario:  # these values are only illustrative
  location: [NZD]  # an id, ALL (every junction) or NZD (those with demand); several inject together
  type: MASS  # or CONCEN, FLOWPACED, SETPOINT
  strength: 100  # mg a minute for MASS, else mg/L
  species: null  # the one that is injected, with an MSX file
  start time: 0  # minutes
  end time: 1440
  tsg file: null  # in place of the keys above
  tsi file: null  # in place of a TSG file
  msx file: null
  msx species: null  # those to store; all by default
  merlion: false  # true takes the linear engine, which is much faster
configure:
  output prefix: Net3

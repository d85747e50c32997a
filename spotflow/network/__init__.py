"""The EPANET binding, preparation of .inp files, and hydraulics."""

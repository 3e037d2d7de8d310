"""Many seeded runs of one set of parameters, and the search for a better set."""

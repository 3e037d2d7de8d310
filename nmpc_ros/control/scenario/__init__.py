"""The parameters of all the nodes, from files and overrides."""

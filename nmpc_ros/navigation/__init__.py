"""Where to go: the global and local paths, the local map, planners and the reference to track."""

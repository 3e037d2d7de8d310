"""Expression graphs and loops as machine code, their disk cache, and threads."""

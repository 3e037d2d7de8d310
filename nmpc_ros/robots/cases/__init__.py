"""The case studies of the papers, as problems."""

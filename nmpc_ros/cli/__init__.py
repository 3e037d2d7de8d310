"""The `nmpc` command."""

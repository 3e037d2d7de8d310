"""The `nmpc` command: a module for each subcommand, which parses arguments and prints results."""

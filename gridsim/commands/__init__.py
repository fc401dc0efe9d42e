"""One module for each subcommand of `gridsim`."""

"""One module for each subcommand of `emc`."""

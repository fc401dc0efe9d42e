"""The grid simulator behind the `gridsim` command."""

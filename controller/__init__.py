"""The household energy-management controller behind the `emc` command."""

"""From nothing to a first planned charge: `emc init` and `emc doctor`."""

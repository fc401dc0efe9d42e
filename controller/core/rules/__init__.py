"""From a plan, or from value slopes, to the power that a charger is told now."""

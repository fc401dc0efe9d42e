"""Planning under tiers and demand charges, where a kWh's cost depends on the home's other kWh.

`spans` cuts the time up, `curves` says what each count and peak costs, `booking` finds the
cheapest energy for each car and span with `linear`, and `allowances` turns that into the power
within which each car plans for itself. `home` is the step that uses them, and `peak` keeps it to
the plan. docs/reference/planner.md describes the whole.

The house counts up to the last departure, or for daily tiers to that day's end. The plan is inexact
in three cases. Past 200 changes of price or load, later ones are averaged. Past 24 programs, later
steps and falling tiers become straight lines. And where the cars pass the limit of a tier with its
own price while the usual price changes, the difference is averaged.
"""

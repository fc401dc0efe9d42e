"""Proves a charger or a battery: switches it through its driver, and believes only a meter.

`run.exercise` is the way in. `stepping` measures what a command changes, and `charger` and
`battery` each hold a programme of commands, its checks, and the way back to what was found.
"""

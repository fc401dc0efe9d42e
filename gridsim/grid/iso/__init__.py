"""The market of a grid with lines, start-ups or storage, run as an ISO runs it.

`day_ahead` commits plants and schedules storage on the `forecast`. `real_time` dispatches each slot
on those plants, and enters it in the `books`. `supply_curves` tells a policy what prices to expect.
`clearing` joins them behind the protocol of the merit order.
"""

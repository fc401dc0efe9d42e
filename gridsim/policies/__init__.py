"""What the operator broadcasts, and how it learns.

`interface` holds the protocol that every policy follows, `step` the step that runs any of them,
and `file` the format that a trained one is saved in.
"""

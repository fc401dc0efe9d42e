"""The prices that a plan is made on, from a signal and from what past prices have taught."""

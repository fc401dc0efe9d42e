"""A local central system for OCPP 1.6J, 2.0.1 and 2.1. Sockets are served on a thread apart.

Chargers' quirks, and what is done about each:
- It rejects a profile. Other forms are tried in turn: stack level 0, one period with `validTo`, a
  `Relative` profile, and the other unit (amps or watts). The form is remembered over a restart.
- It accepts a profile and ignores it. The meter values show that after 90 s. It is reported, and
  the next form is tried every 5 minutes, or behind a fuse at first every 20 s.
- It refuses to be configured. Whichever of power, current and energy it sends is used.
- It names no subprotocol, ignores pings or bends the schemas. It is taken to speak 1.6, is sent no
  pings, and is read as far as it can be.
- It sends only pings. The connection is kept, until five to ten minutes pass without even those.
- It repeats a transaction's first values, which are ignored, or reports a state of charge of 0,
  which is taken as unknown.
"""

"""A car as an asset of the home: its sessions, what is learnt of it, and its commands."""

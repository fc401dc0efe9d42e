"""A researcher's own policy, and what makes it behave alike in every engine."""

from abc import ABC, abstractmethod
from dataclasses import fields

from gridsim.grid.broadcast import Broadcast, broadcast_fault, checked
from gridsim.policies.baselines import FixedPolicy
from gridsim.policies.interface import Cleared, Observation

# The array engine's homes and real controllers do not both follow a broadcast's other fields.
PUBLIC_FIELDS = ("forecast_per_mwh", "spread")


class Policy(ABC):
    """Steers every home with one broadcast a slot. Subclass it, and write `signal`."""

    @abstractmethod
    def signal(self, now: Observation, /) -> Broadcast:
        """The broadcast for the slot that begins."""

    def observe(self, slot: int, cleared: Cleared, /) -> None:  # noqa: B027
        """Takes in the slot that has ended. Override it to learn."""


class CustomPolicy(FixedPolicy):
    """Gives a `Policy` the protocol of the built-in ones."""

    def __init__(self, policy: Policy, name: str) -> None:
        self.kind = name
        self._policy = policy

    def signal(self, now: Observation) -> Broadcast:
        """Its broadcast, with prices rounded as they are for MQTT."""
        broadcast = checked(self._policy.signal(now), self.kind)
        for field in fields(Broadcast):
            is_set = getattr(broadcast, field.name) is not field.default
            if is_set and field.name not in PUBLIC_FIELDS:
                cure = f"Give only {' and '.join(PUBLIC_FIELDS)}"
                raise broadcast_fault(self.kind, f"sets {field.name}. {cure}")
        if broadcast.forecast_per_mwh is None:
            return broadcast
        return Broadcast(broadcast.forecast_per_mwh.round(broadcast.decimals), broadcast.spread)

    def observe(self, slot: int, cleared: Cleared) -> None:
        """Passes the slot on."""
        self._policy.observe(slot, cleared)

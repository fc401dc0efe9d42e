"""What the controller has told the device and heard from it, going by its trace."""

from datetime import UTC, datetime
from typing import Any

from controller.common.trace.recorder import Entry
from gridsim.hil.local import LocalEmc

_SIGNS = {"charge": 1, "export": -1}


class Told:
    """Follows the trace of a controller with one charger or battery.

    It gives what was asked and what was claimed. What flowed is for the meter to say.
    """

    def __init__(self, emc: LocalEmc) -> None:
        self.asked_kw: float | None = None
        """None with no command, or one that sets no power."""
        self.until: datetime | None = None
        self.changed_at = datetime.now(UTC)
        self._reading: dict[str, Any] = {}
        self._emc = emc
        self._count = 0

    @property
    def own_kw(self) -> float | None:
        """The device's own word."""
        return self._reading.get("power_kw")

    @property
    def tells_power(self) -> bool:
        """Whether the device has a meter of its own."""
        return bool(self._reading.get("metered", self.own_kw is not None))

    @property
    def lack(self) -> str | None:
        """Why the device is not ready for the bench."""
        reading = self._reading
        if reading.get("soc_percent") is not None:
            return None
        if "plugged_in_at" in reading and not reading["absent"]:
            return None if reading["plugged_in_at"] else "No car is plugged in."
        return reading.get("fault") or "It does not answer."

    def follow(self) -> None:
        """Takes in the new entries."""
        entries = self._emc.trace()
        for entry in entries[self._count :]:
            if entry.get("peer", "").startswith(("charger/", "battery/")):
                self._take(entry)
        self._count = len(entries)

    def _take(self, entry: Entry) -> None:
        call, arguments, before_kw = entry.get("call"), entry.get("arguments", {}), self.asked_kw
        if call == "read":
            self._reading |= entry.get("result") or {}
        elif call == "set_power":
            until = arguments.get("until")
            self.asked_kw = arguments["power_kw"]
            self.until = datetime.fromisoformat(until) if until else None
        elif call == "command":
            command = arguments["command"]
            sign = _SIGNS.get(command["mode"])
            self.asked_kw = sign * command["power_kw"] if sign else None
        if self.asked_kw != before_kw:
            self.changed_at = datetime.now(UTC)

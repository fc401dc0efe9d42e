"""How the devices under test are attached to the rig."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import get_args

from controller.common.errors import InputError
from gridsim.hil.chargers import ChargerKind
from protocol.signing import Signer


@dataclass(frozen=True, kw_only=True)
class Wiring:
    """How the devices are attached. With none, a local `emc run` is started."""

    devices: Sequence[str] = ()
    charger: ChargerKind = "mqtt"
    ocpp_urls: Sequence[str] = ()
    ocpp_password: str = field(default="", repr=False)
    real_time: bool = False
    speed: float | None = None
    wait_seconds: float = 60
    signer: Signer | None = None

    @property
    def uses_ocpp(self) -> bool:
        """Whether the rig plays a charge point, in any version of OCPP."""
        return self.charger.startswith("ocpp")

    def __post_init__(self) -> None:
        if isinstance(self.devices, str) or len(set(self.devices)) < len(self.devices):
            raise InputError("give the devices as a list, and name each once.")
        for name in self.devices:
            if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
                raise InputError(f"{name!r} is no household's name. Use letters, digits, _ and -.")
        if self.charger not in get_args(ChargerKind):
            raise InputError(f"the charger should be one of {', '.join(get_args(ChargerKind))}.")
        if self.real_time and self.speed:
            raise InputError("--real-time has the wall clock's speed. Leave out --speed.")
        if len(self.ocpp_urls) != (len(self.devices) if self.uses_ocpp else 0):
            raise InputError("give one --ocpp-url for each --device with an OCPP --charger.")
        if not all(re.match(r"wss?://\S+$", url) for url in self.ocpp_urls):
            raise InputError("give each --ocpp-url as an address such as ws://127.0.0.1:9000.")

"""How the devices under test are attached to the rig."""

import ipaddress
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from controller.common.errors import InputError
from gridsim.support.local_brokers import LOOPBACK
from protocol.signing import Signer

ChargerKind = Literal["mqtt", "ocpp1.6", "ocpp2.0.1", "ocpp2.1", "own"]
INVERTER_PORT = 5020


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
    emc_command: Sequence[str] = ()
    """What starts the local `emc`, if not this Python. `run` and the settings are added."""
    inverter_host: str = LOOPBACK
    inverter_port: int = INVERTER_PORT
    """That of the first device's inverter. Each further one has the next."""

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
        if isinstance(self.emc_command, str):
            raise InputError("give emc_command as a list of words.")
        if self.emc_command and self.devices:
            raise InputError("--emc-command starts a controller of its own. Leave out --device.")
        if not _is_own_address(self.inverter_host):
            cure = "give the IPv4 address at which the device reaches this machine"
            raise InputError(f"--inverter-host: {cure}, such as 192.168.1.5.")


def charger_name(device: str, car_number: int) -> str:
    """The name of a car's charger, in topics and as its OCPP id."""
    return device if car_number == 1 else f"{device}.{car_number}"


def _is_own_address(host: str) -> bool:
    try:
        return not ipaddress.IPv4Address(host).is_unspecified
    except ValueError:
        return False

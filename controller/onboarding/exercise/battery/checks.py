"""Turns what a battery was measured to do into verdicts, and into settings that fit."""

import math
from collections.abc import Iterator

from controller.devices.inverters.interface import BatteryAbilities
from controller.onboarding.exercise.battery.programme import CLEAR_KW, TIMER_SECONDS, Findings
from controller.onboarding.exercise.bench import Bench
from controller.onboarding.exercise.judging import NOT_REACHED, UNCLEAR, compare, delay_of, doubt_of
from controller.onboarding.exercise.result import Check
from controller.onboarding.exercise.stepping import Measurement, is_near
from controller.settings.equipment import BatterySettings

SLOW_SECONDS = 20


class Checks:
    """Judges one exercise of a battery."""

    def __init__(
        self, bench: Bench, battery: BatterySettings, abilities: BatteryAbilities, found: Findings
    ) -> None:
        self._bench, self._battery, self._abilities, self._found = bench, battery, abilities, found
        measured = [one for one in (*found.forced.values(), found.hold) if one]
        self._moved = [one for one in measured if self._has_moved(one)]
        self._measured = measured

    def all(self) -> Iterator[Check]:
        """Every check that applies to this battery."""
        modes, battery = self._abilities.modes, self._battery
        if "hold" in modes:
            yield self._check_hold()
        if "charge" in modes and battery.charges_from_grid:
            yield self._check_forced("charge")
        if "export" in modes and battery.exports:
            yield self._check_forced("discharge")
        if self._bench.judge and self._bench.own.samples:
            yield self._check_own_meter()
        yield self._check_delay()
        yield self._check_expiry()

    def _has_moved(self, found: Measurement) -> bool:
        return abs(found.change_kw) > CLEAR_KW + doubt_of(self._bench, found)

    def _is_still(self, found: Measurement) -> bool:
        return abs(found.change_kw) + doubt_of(self._bench, found) <= CLEAR_KW

    def _scale(self, found: Measurement) -> float | None:
        """The change that the battery tells of, as a share of the meter's."""
        if found.own_kw is None or found.own_back_kw is None or not self._has_moved(found):
            return None
        return (found.own_kw - found.own_back_kw) / found.change_kw

    def _true_kw(self, own_kw: float | None) -> float | None:
        """A power that the battery tells, corrected by what the meter has shown of its scale."""
        scale = next(filter(None, map(self._scale, self._moved)), 1)
        return None if own_kw is None else own_kw / (1 if abs(scale - 1) < 0.15 else scale)

    def _check_hold(self) -> Check:
        if not (found := self._found.hold):
            return Check("hold", "not judged", UNCLEAR if self._found.forced else NOT_REACHED)
        held_kw, free_kw = self._true_kw(found.own_kw), self._true_kw(found.own_back_kw)
        was_discharging = free_kw is not None and free_kw < -CLEAR_KW
        if held_kw is not None and held_kw < -CLEAR_KW:
            return Check("hold", "fault", f"It went on discharging, at {-held_kw:.2f} kW.")
        if found.change_kw > 0 and self._has_moved(found):
            return Check("hold", "ok", f"It stopped giving the house {found.change_kw:.2f} kW.")
        if was_discharging and free_kw and free_kw < -2 * CLEAR_KW and self._is_still(found):
            return Check("hold", "fault", "It says that it stopped, but the meter shows no change.")
        cure = "Try again after dark, with a load of 1 kW or more switched on"
        detail = UNCLEAR if was_discharging else f"It was not seen to discharge before. {cure}."
        return Check("hold", "not judged", detail)

    def _check_forced(self, name: str) -> Check:
        if name not in self._found.forced:
            return Check(name, "not judged", self._found.obstacles.get(name, NOT_REACHED))
        if not (found := self._found.forced[name]):
            return Check(name, "not judged", UNCLEAR)
        asked_kw = found.state.power_kw
        power_kw = (self._true_kw(found.own_back_kw) or 0) + found.change_kw
        if found.change_kw * asked_kw < 0 and self._has_moved(found) and power_kw * asked_kw < 0:
            if (self._scale(found) or 0) > 0:  # the battery's own word bears the meter out
                return Check(name, "fault", "The power went the other way.", self._reversal())
            detail = "The power went the other way. The inverter's sign is wrong, or the meter's."
            return Check(name, "fault", detail)
        if self._is_still(found) and abs(power_kw - asked_kw) > 2 * CLEAR_KW:
            cure = "Allow it to be controlled, and check its own limits and schedules"
            return Check(name, "fault", f"The meter shows no change. {cure}.")
        verdict = compare(power_kw, asked_kw, doubt_of(self._bench, found))
        if verdict == "unclear" or not self._has_moved(found):
            return Check(name, "not judged", UNCLEAR)
        if not self._abilities.sets_power:
            fitting = {"power_kw" if asked_kw > 0 else "discharge_kw": round(abs(power_kw), 1)}
            detail = f"It ran at {abs(power_kw):.2f} kW, and the settings say {abs(asked_kw):g}."
            is_same = verdict == "same"
            return Check(name, "ok" if is_same else "fault", detail, {} if is_same else fitting)
        detail = f"Asked for {abs(asked_kw):.2f} kW, it ran at {abs(power_kw):.2f}."
        if verdict == "same":
            return Check(name, "ok", detail)
        return Check(name, "fault", f"{detail} Check the command's unit, and its own limits.")

    def _check_own_meter(self) -> Check:
        name = "sign and scale"
        for found in self._measured:
            told_kw = (found.own_kw or 0) - (found.own_back_kw or 0)
            if self._is_still(found) and abs(told_kw) > 2 * CLEAR_KW:
                detail = f"It tells of a change of {told_kw:+.2f} kW, but the meter shows none."
                return Check(name, "fault", detail)
        scaled = [(one, scale) for one in self._moved if (scale := self._scale(one)) is not None]
        if not scaled:
            return Check(name, "not judged", "The battery's power was not seen to change.")
        found, scale = max(scaled, key=lambda pair: abs(pair[0].change_kw))
        told_kw = scale * found.change_kw
        verdict = compare(told_kw, found.change_kw, doubt_of(self._bench, found))
        if verdict == "unclear":
            return Check(name, "not judged", UNCLEAR)
        detail = f"It tells of {told_kw:+z.2f} kW where the meter shows {found.change_kw:+.2f}."
        if verdict == "same":
            return Check(name, "ok", detail)
        if found.change_kw * found.state.power_kw < 0 and found.state.label != "hold":
            return Check(name, "fault", f"{detail} Check the meter's sign too.")
        return Check(name, "fault", detail, self._rescaling(scale))

    def _reversal(self) -> dict[str, object]:
        """Of all commands, only a SunSpec setpoint has a sign to turn."""
        device = self._battery.device
        is_by_setpoint = self._abilities.holds_both_ways
        return self._rescaling(-1) if device and device.type == "sunspec" and is_by_setpoint else {}

    def _rescaling(self, scale: float) -> dict[str, object]:
        """Only a wrong sign or a wrong unit is a matter of settings."""
        device = self._battery.device
        if not (device and scale):
            return {}
        factor = math.copysign(10 ** round(math.log10(abs(scale))), scale)
        if factor == 1 or abs(scale / factor - 1) > 0.15:
            return {}
        if device.type == "sunspec" and factor == -1:
            return {"device.sign": "usual" if device.sign == "reversed" else "reversed"}
        if sensor := getattr(device, "power_kw", None):
            table = sensor.model_dump(exclude_defaults=True)
            return {"device.power_kw": table | {"scale": float(f"{sensor.scale / factor:.6g}")}}
        return {}

    def _check_delay(self) -> Check:
        delay = delay_of([edge for one in self._moved for edge in (*one.there, *one.back)])
        if not delay:
            return Check("delay", "not judged", "The battery's power was not seen to change.")
        detail = f"It followed a command within {max(math.ceil(delay[1]), 1)} s."
        if delay[0] < SLOW_SECONDS:
            return Check("delay", "ok", detail)
        if self._bench.settings.fuses:
            need = f"Load management needs a cut within {SLOW_SECONDS} s."
            return Check("delay", "fault", f"{detail} {need}")
        return Check("delay", "warning", f"{detail} That is slow.")

    def _check_expiry(self) -> Check:
        if not self._found.expiry:
            return Check("expiry", "not judged", "No command was seen to be in force.")
        into, out = self._found.expiry
        least_kw = CLEAR_KW + 1.5 * self._bench.metered.restless_kw
        if not (into and out and into.has_moved and abs(into.change_kw) > least_kw):
            return Check("expiry", "not judged", UNCLEAR)
        has_timer = self._abilities.failsafe == "timer"
        is_denied = out.own_kw is not None and out.own_kw == out.own_before_kw
        if not out.has_moved:
            cause = "It kept its command, so a controller that dies leaves it like that."
            hint = " Some makers restart their timer whenever they are read." * has_timer
            return Check("expiry", "fault", cause + hint)
        is_back = is_near(out.change_kw, -into.change_kw, out.error_kw) and not is_denied
        if not is_back and out.is_borne_out and abs(out.own_kw or 0) < CLEAR_KW:
            detail = "Its command ended, but it then stood idle and did not go back to normal."
            return Check("expiry", "fault", detail)
        if not is_back:
            return Check("expiry", "not judged", UNCLEAR)
        if has_timer:
            timer = f"Its timer of {TIMER_SECONDS} s"
            return Check("expiry", "ok", f"{timer} took it back to normal, with no word from us.")
        helper = "only the broker" if self._abilities.failsafe == "last_will" else "nothing"
        detail = f"It went back to normal when told. If the controller dies, {helper} tells it."
        return Check("expiry", "warning", detail)

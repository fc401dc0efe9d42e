"""Turns what a charger was measured to do into verdicts, and into settings that fit."""

import math
from collections.abc import Iterator

from controller.devices.chargers.excess import TIME_TO_CUT
from controller.devices.chargers.interface import FLOWING_KW, Reading
from controller.onboarding.exercise.charger.controls import Controls, has_timer, label_of
from controller.onboarding.exercise.charger.findings import Findings
from controller.onboarding.exercise.charger.own_meter import check_own_meter
from controller.onboarding.exercise.charger.programme import phases_of
from controller.onboarding.exercise.judging import (
    MASKED,
    NOT_REACHED,
    UNCLEAR,
    Comparison,
    compare,
    delay_of,
    doubt_of,
    is_masked,
)
from controller.onboarding.exercise.result import Check, Step
from controller.onboarding.exercise.stepping import Measurement, as_step, is_near
from controller.settings.cars import MOST_ON_ONE_PHASE_KW
from controller.settings.chargers import LEAST_AMPS

SLOW_START_SECONDS = 15
TAPER_FROM = 0.8
KEEP_AWAKE_MINUTES = 10
_NO_ROOM = "The house's load left no room for more. Switch off its large loads."


class Checks:
    """Judges one exercise of a charger. `before` is how the charger was found."""

    def __init__(self, controls: Controls, found: Findings, before: Reading) -> None:
        self._controls, self._found, self._before = controls, found, before
        self._bench, self._car = controls.bench, controls.car
        start = found.start
        is_clear = start and start.change_kw >= FLOWING_KW + doubt_of(self._bench, start)
        self._start = start if is_clear and not found.ignores_pause else None
        self._measured = {kw: one for kw, one in found.steps.items() if one}
        if self._start and found.start_kw:
            self._measured[found.start_kw] = self._start
        self._top = self._measured.get(found.top_kw or found.start_kw or 0)
        self._phases = self._count_phases()
        self._volts = self._find_volts()

    def steps(self) -> list[Step]:
        """Each command, and the power that came of it."""
        found = self._found
        asked = found.steps | ({found.start_kw: found.start} if found.start_kw else {})
        if found.discharge_kw:
            asked[-found.discharge_kw] = found.discharge
        return [as_step(label_of(self._car, kw), kw, asked[kw]) for kw in sorted(asked)]

    def all(self) -> Iterator[Check]:
        """Every check that applies to this charger."""
        car = self._car
        yield self._check_start()
        yield self._check_pause()
        if car.least_kw:
            yield self._check_steps()
        yield self._check_power()
        yield from self._check_phases()
        yield self._check_delay()
        yield self._check_expiry()
        if car.discharge_kw:
            yield self._check_discharge()
        if self._bench.judge and self._controls.driver.metered:
            yield check_own_meter(self._controls, self._found, has_started=bool(self._start))
        yield from self._check_sleep()

    def _compare(self, found: Measurement, expected_kw: float) -> Comparison:
        return compare(found.power_kw, expected_kw, doubt_of(self._bench, found))

    def _unreached(self, name: str) -> Check:
        detail = NOT_REACHED if self._start else "The car was not seen to start and stop."
        return Check(name, "not judged", detail)

    def _check_start(self) -> Check:
        found, controls = self._found, self._controls
        if start := self._start:
            detail = f"The car took {start.power_kw:.2f} kW"
            if found.started_by_timer:
                why = "Its minimum times left no room to start it by a command"
                return Check("start", "warning", f"{detail} once its pause had expired. {why}.")
            if controls.transaction_seconds > 20:
                cause = f"The charger took {controls.transaction_seconds:.0f} s to start"
                return Check("start", "warning", f"{cause} a transaction. {detail}.")
            return Check("start", "ok", f"{detail} when it was started.")
        if controls.transaction_seconds and controls.hindrance == "no_transaction":
            return self._check_transaction()
        if found.ignores_pause:
            return Check("start", "not judged", "It could not be paused first.")
        if not (start := found.start):
            return Check("start", "not judged", UNCLEAR if found.start_kw else NOT_REACHED)
        return self._check_no_start(start)

    def _check_transaction(self) -> Check:
        cause = "The charger starts no transaction"
        if not getattr(self._car.charger, "remote_start", True):
            cure = "Show it your tag, or let the controller start one"
            return Check("start", "fault", f"{cause}. {cure}.", {"charger.remote_start": True})
        cure = "Let it charge without authorisation, or set charger.id_tag to a tag that it knows"
        return Check("start", "fault", f"{cause}. {cure}.")

    def _check_no_start(self, start: Measurement) -> Check:
        doubt_kw = doubt_of(self._bench, start)
        if start.change_kw < -FLOWING_KW - doubt_kw:
            cure = "Change the meter's sign, or the sign of its scale"
            return Check("start", "fault", f"The meter falls when the car starts. {cure}.")
        if is_masked(self._bench, start):
            return Check("start", "not judged", MASKED)
        if abs(start.change_kw) + doubt_kw >= FLOWING_KW + 0.2:
            return Check("start", "not judged", UNCLEAR)
        if (start.own_kw or 0) >= FLOWING_KW:
            cause = f"The charger tells of {start.own_kw:.1f} kW, but the meter shows no change"
            return Check("start", "fault", f"{cause}. Check that the meter is on its supply.")
        if self._controls.hindrance == "charger":
            detail = "The charger holds the car back. Switch off its own schedules."
            return Check("start", "fault", detail)
        cause = "The car drew nothing, so it is full, at its own limit or asleep"
        if self._controls.draws is None:
            cause = "The meter saw no change. The car is full or asleep, or the charger is deaf"
        detail = f"{cause}. Plug in a car that is not full, with its own timers off."
        return Check("start", "not judged", detail)

    def _check_pause(self) -> Check:
        if self._found.ignores_pause:
            fault = self._found.refusal or ""
            cure = fault if "rejects" in fault else "Switch off its own schedules and boosts."
            return Check("pause", "fault", f"The car went on drawing. {cure}")
        if not (start := self._start):
            return Check("pause", "not judged", "The car was not seen to draw.")
        left_kw = start.own_back_kw or 0
        if left_kw >= FLOWING_KW and start.there[0].is_borne_out:
            return Check("pause", "fault", f"The car still drew {left_kw:.1f} kW.")
        # A meter that sees the whole house shows only the drop, and not what is left.
        is_whole = self._found.start_kw == self._controls.lowest_kw or self._is_as_asked(start)
        if not (is_whole or (start.own_back_kw is not None and left_kw < FLOWING_KW)):
            detail = "The power fell, but by less than was asked for, so some may have been left."
            return Check("pause", "not judged", detail)
        return Check("pause", "ok", f"The power fell by {start.change_kw:.2f} kW.")

    def _is_as_asked(self, found: Measurement) -> bool:
        return is_near(found.power_kw, found.state.power_kw, found.doubt_kw)

    def _count_phases(self) -> int | None:
        """By the power alone they count only if the car is not simply at its own limit."""
        start, asked_kw = self._start, self._found.start_kw
        if not (start and asked_kw) or self._bench.metered.restless_kw > start.power_kw / 6:
            return None
        phases = phases_of(self._car, start, asked_kw)
        is_flat = self._top and self._top is not start and not self._has_risen()
        return None if is_flat and not start.amps else phases

    def _find_volts(self) -> float:
        start, volts = self._start, self._car.charger.volts
        if not (start and start.amps and self._phases) or start.doubt_kw > 0.03 * start.power_kw:
            return volts
        found = 1000 * start.power_kw / sum(sorted(start.amps)[-self._phases :])
        nominal = min((120, 208, 230), key=lambda one: abs(one - found))
        # A low power factor looks like a low voltage too, and 208 V is within the tolerance.
        return nominal if abs(found / volts - 1) > 0.2 and abs(found / nominal - 1) < 0.1 else volts

    def _has_risen(self) -> bool:
        start, top = self._start, self._top
        return bool(start and top and self._compare(top, start.power_kw) == "more")

    def _expected_kw(self, asked_kw: float) -> float:
        """What a command should bring on the car's real phases and voltage."""
        car = self._car
        return (
            asked_kw * (self._phases or car.phases) / car.phases * self._volts / car.charger.volts
        )

    def _check_steps(self) -> Check:
        found, start, top = self._found, self._start, self._top
        if not (start and found.top_kw):
            return self._unreached("steps")
        most_kw = top.power_kw if top else math.inf
        verdicts: dict[float, str] = {}
        for asked_kw, one in sorted(self._measured.items()):
            verdict = self._compare(one, self._expected_kw(asked_kw))
            is_at_cars_limit = verdict != "more" and self._compare(one, most_kw) == "same"
            verdicts[asked_kw] = "capped" if verdict != "same" and is_at_cars_limit else verdict
        wrong_kw = [kw for kw, verdict in verdicts.items() if verdict in ("more", "less")]
        if wrong_kw:
            return self._check_wrong_steps(wrong_kw, verdicts)
        right_kw = [kw for kw, verdict in verdicts.items() if verdict == "same"]
        if "unclear" in verdicts.values() or None in found.steps.values():
            return Check("steps", "not judged", _NO_ROOM if found.lacked_room else UNCLEAR)
        if len(right_kw) < 2 and top is not start:
            detail = (
                f"The power stayed near {start.power_kw:.1f} kW. Either the car takes no more, "
                "or the charger does not follow its current."
            )
            return Check("steps", "not judged", detail)
        if top is start and found.lacked_room:
            return Check("steps", "not judged", _NO_ROOM)
        if found.lacked_time and len(self._measured) < 3:
            detail = "There was time only for the lowest and the highest. Try a faster meter."
            return Check("steps", "not judged", detail)
        if not right_kw:
            return Check("steps", "not judged", "The car takes less than the lowest step.")
        amps = ", ".join(f"{self._car.amps(kw):g}" for kw in right_kw)
        rest = " The time allowed no more." if found.lacked_time else ""
        return Check("steps", "ok", f"It followed {amps} A.{rest}")

    def _check_wrong_steps(self, wrong_kw: list[float], verdicts: dict[float, str]) -> Check:
        told = "; ".join(
            f"{label_of(self._car, kw)} gave {self._measured[kw].power_kw:z.1f} kW "
            f"and not {self._expected_kw(kw):.1f}"
            for kw in wrong_kw[:4]
        )
        right_kw = [kw for kw, verdict in verdicts.items() if verdict == "same"]
        if right_kw and max(wrong_kw) < min(right_kw):
            least = {"charger.min_kw": self._least_kw(min(right_kw))}
            return Check("steps", "fault", f"{told}. It cannot go that low.", least)
        cure = "Switch off its own load balancing and schedules, and check charger.volts"
        return Check("steps", "fault", f"{told}. {cure}.")

    def _least_kw(self, asked_kw: float) -> float:
        return math.ceil(100 * self._expected_kw(asked_kw) - 1e-6) / 100

    def _check_power(self) -> Check:
        top, car, found = self._top, self._car, self._found
        if not top:
            if self._start and found.top_kw:
                return Check("power", "not judged", _NO_ROOM if found.lacked_room else UNCLEAR)
            return self._unreached("power")
        took = f"The car took {top.power_kw:.2f} kW"
        verdict = self._compare(top, car.full_kw)
        if verdict == "same":
            return Check("power", "ok", f"{took}, and the settings say {car.full_kw:g}.")
        if verdict == "unclear":
            return Check("power", "not judged", UNCLEAR)
        if verdict == "less" and found.lacked_room and self._is_as_asked(top):
            return Check("power", "not judged", f"{took}. {_NO_ROOM}")
        soc_kwh = self._controls.reading.soc_kwh
        is_nearly_full = soc_kwh and soc_kwh >= TAPER_FROM * car.capacity_kwh
        if verdict == "less" and is_nearly_full and self._phases in (None, car.phases):
            cure = "Try again when it is under 80%"
            return Check("power", "not judged", f"{took}, but may be tapering. {cure}.")
        detail = f"{took}, but the settings say {car.full_kw:g}."
        if verdict == "less" and not soc_kwh:
            detail += " If it is nearly full, try again when it is not."
        return Check("power", "fault", detail, self._fitting_power(top.power_kw))

    def _fitting_power(self, power_kw: float) -> dict[str, object]:
        """The power, and whatever else must change with it for the settings to load."""
        car, charger = self._car, self._car.charger
        phases = self._phases or car.phases
        least_kw = LEAST_AMPS * phases * self._volts / 1000 if charger.sets_current else 0.1
        power_kw = round(max(power_kw, least_kw), 1)
        fitting: dict[str, object] = {"power_kw": power_kw}
        if charger.max_kw and charger.max_kw < power_kw:
            fitting["charger.max_kw"] = power_kw
        implied = 1 if power_kw <= MOST_ON_ONE_PHASE_KW else 3
        if not charger.phases and implied != phases and (self._phases or car.least_kw):
            fitting["charger.phases"] = phases
        min_kw = charger.min_kw and min(self._least_kw(charger.min_kw), power_kw)
        if min_kw != charger.min_kw:
            fitting["charger.min_kw"] = min_kw
        return fitting

    def _check_phases(self) -> Iterator[Check]:
        """Where nothing can show them, they matter only to a fuse."""
        car, start, phases = self._car, self._start, self._phases
        by_meter = bool(start and start.amps)
        if not (by_meter or self._controls.commands_amps or (phases and phases != car.phases)):
            if self._bench.settings.fuses:
                yield Check("phases", "not judged", "Only a meter that tells each phase can tell.")
            return
        if not (start and phases):
            detail = "The power does not show them. A meter that tells each phase would."
            yield Check("phases", "not judged", detail) if start else self._unreached("phases")
            return
        basis = "the meter's currents" if by_meter else "the power for each amp"
        detail = f"By {basis}, the car uses {phases}"
        fitting: dict[str, object] = {}
        if phases != car.phases:
            detail += f", but the settings mean {car.phases}"
            fitting["charger.phases"] = phases
            if car.charger.switches_phases:
                fitting["charger.switches_phases"] = False
            least_kw = LEAST_AMPS * phases * self._volts / 1000
            if car.charger.sets_current and car.full_kw < least_kw:
                fitting = self._fitting_power(least_kw) | fitting
        if self._volts != car.charger.volts:
            detail += f", at about {self._volts:g} V and not {car.charger.volts:g}"
            fitting["charger.volts"] = self._volts
        yield Check("phases", "fault" if fitting else "ok", f"{detail}.", fitting)

    def _check_delay(self) -> Check:
        if not (start := self._start):
            return self._unreached("delay")
        rise, cut = delay_of(start.there), delay_of(start.back)
        if not (rise and cut):
            return Check("delay", "not judged", UNCLEAR)
        detail = f"It was at its power within {_up(rise[1])} s, and paused within {_up(cut[1])} s."
        limit, has_fuse = TIME_TO_CUT.total_seconds(), bool(self._bench.settings.fuses)
        if cut[0] >= limit:
            need = f"Load management needs a cut within {limit:g} s."
            return Check("delay", "fault" if has_fuse else "warning", f"{detail} {need}")
        if cut[1] > limit and has_fuse:
            lack = f"The meter is too slow to show if a cut takes under {limit:g} s."
            return Check("delay", "not judged", f"{detail} {lack}")
        if rise[0] >= SLOW_START_SECONDS:
            return Check("delay", "warning", f"{detail} That is a slow start.")
        return Check("delay", "ok", detail)

    def _check_expiry(self) -> Check:
        controls, expiry = self._controls, self._found.expiry
        if not has_timer(self._bench.settings, self._car):
            rest = "the pin is let go" if self._car.charger.type == "gpio" else "the broker acts"
            detail = f"It has no timer. If the controller dies, the car charges only if {rest}."
            return Check("expiry", "warning", detail)
        if not (expiry and self._start):
            if self._start and self._found.lacked_room:
                return Check("expiry", "not judged", _NO_ROOM)
            if self._start and self._found.lacked_time:
                cure = "Try again while the relay is on, or with shorter minimum times"
                return Check("expiry", "not judged", f"There was no time for it. {cure}.")
            return self._unreached("expiry")
        if expiry.ended_early:
            return Check("expiry", "fault", "The command ended before its time. Check its clock.")
        edge, restart = expiry.edge, expiry.restart
        if expiry.held and restart and restart.has_moved and edge:
            left = "paused, and the car empty" if controls.fallback_kw else "on"
            detail = f"The command did not expire, so a controller that dies leaves it {left}."
            return Check("expiry", "fault", detail)
        if not (expiry.held and edge) or restart:
            return Check("expiry", "not judged", UNCLEAR)
        expected_kw = edge.state.power_kw if controls.fallback_kw else -self._start.power_kw
        is_expected = is_near(edge.change_kw, expected_kw, edge.error_kw)
        is_denied = edge.own_kw is not None and edge.own_kw == edge.own_before_kw
        is_sure = abs(edge.change_kw) > 1.5 * self._bench.metered.restless_kw
        went = f"The command expired by itself, and the power changed by {edge.change_kw:+.2f} kW"
        if is_expected and is_sure and not is_denied:
            return Check("expiry", "ok", f"{went}.")
        if not edge.is_borne_out:
            return Check("expiry", "not judged", UNCLEAR)
        is_unsafe = edge.change_kw > expected_kw and bool(self._bench.settings.fuses)
        detail = f"{went}, and not by the {expected_kw:+.2f} of its fallback."
        return Check("expiry", "fault" if is_unsafe else "warning", detail)

    def _check_discharge(self) -> Check:
        found, asked_kw = self._found.discharge, self._found.discharge_kw
        if not self._controls.reading.discharges and not self._controls.reading.absent:
            detail = "This version of OCPP cannot discharge."
            return Check("discharge", "fault", detail, {"discharge_kw": 0})
        if not asked_kw:
            return self._unreached("discharge")
        verdict = self._compare(found, -asked_kw) if found else "unclear"
        if not found or verdict == "unclear":
            needs = "a known state of charge above floor_kwh, room to export and a quiet house"
            return Check("discharge", "not judged", f"It needs {needs}.")
        detail = f"Asked for {asked_kw:.2f} kW, the car gave {-found.power_kw:z.2f}."
        return Check("discharge", "ok" if verdict == "same" else "fault", detail)

    def _check_sleep(self) -> Iterator[Check]:
        found, before = self._found, self._before
        lowest = self._measured.get(self._controls.lowest_kw)
        was_idle = found.failed_starts or (before.hindrance == "car" and not before.flows)
        if not (self._start and was_idle and lowest and lowest.power_kw >= FLOWING_KW):
            return
        cure = "the charger's signal" if found.needed_waking else "a pause and a new start"
        detail = f"The car seemed asleep, and was woken by {cure}."
        fitting = {} if self._car.keep_awake_minutes else {"keep_awake_minutes": KEEP_AWAKE_MINUTES}
        yield Check("sleep", "warning", detail, fitting)


def _up(seconds: float) -> int:
    return max(math.ceil(seconds), 1)

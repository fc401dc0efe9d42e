"""A running controller's status, as JSON and as text."""

from collections.abc import Iterator, Mapping
from datetime import datetime, tzinfo
from typing import Any

from pydantic import BaseModel

Json = dict[str, Any]


def as_json(model: BaseModel, zone: tzinfo | None) -> Json:
    """A status or a charging session as plain JSON values.

    Times are on the home's clock, so that a phone abroad shows what the house does.
    """
    return dict(_plain(model.model_dump(), zone))


def _plain(value: object, zone: tzinfo | None) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item, zone) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, zone) for item in value]
    if isinstance(value, datetime):
        return value.astimezone(zone).isoformat(timespec="seconds")
    return round(value, 6) if isinstance(value, float) else value


def power_kw(car: Mapping[str, Any]) -> float:
    """A car's power: as measured, or else as commanded."""
    return float(car["power_kw"] if car["measured_kw"] is None else car["measured_kw"])


def percent(car: Mapping[str, Any], key: str) -> int | None:
    """One of a car's energies as a share of its battery, if both are known."""
    if car[key] is None or not car["battery_kwh"]:
        return None
    share: float = 100 * car[key] / car["battery_kwh"]
    return round(share)


def alert_line(alert: Json) -> str:
    """An alert with its title."""
    return f"{alert['title']}. {alert['text']}"


def home_faults(status: Json) -> list[str]:
    """The faults that are no car's."""
    link_fault = status["link"] and status["link"]["fault"]
    link_fault = link_fault and f"No link to the broker: {link_fault}."
    faults = [
        status["clock_fault"],
        status["settings_fault"],
        status["prices"]["fault"],
        link_fault,
        status["prices"]["export_fault"],
        status["operator_limit"] and status["operator_limit"]["fault"],
        *(status["home"]["faults"] if status["home"] else ()),
    ]
    return [*filter(None, faults), *status["alert_faults"]]


def on_charger(sharing: Json) -> str:
    """Which car is on a shared charger."""
    name = sharing["plugged_in"] or "No car"
    return f"{name} (a guess)" if sharing["known_by"] == "guess" else name


def as_text(status: Json) -> str:
    """What `emc status` prints. The controller that runs may be an older one, with fewer fields."""
    lines = [f"{status['household']} at {_clock(status['time'])}"]
    for alert in status.get("alerts", ()):
        lines += ["", f"ALERT since {_clock(alert['since'])}: {alert_line(alert)}"]
    if home := status.get("home"):
        from controller.ui.views.home_status import home_lines

        lines += home_lines(home)
    elif not status["cars"]:
        lines += ["", "This home has no car."]
    for car in status["cars"]:
        lines += ["", f"{car['name']}: {car['reason']}"]
        lines += (f"  {name:11}{text}" for name, text in _car_facts(car))
    lines.append("")
    lines += (f"{name:13}{text}" for name, text in _house_facts(status))
    return "\n".join(lines)


def _car_facts(car: Json) -> Iterator[tuple[str, str]]:
    yield "Power", f"{power_kw(car):.1f} kW"
    if phases := car.get("phases"):
        yield "Phases", str(phases)
    yield "Level", _state_of_charge(car, "level_kwh")
    yield "Target", _state_of_charge(car, "target_kwh")
    yield "Departure", _clock(car["departure"])
    if (car.get("shortfall_kwh") or 0) >= 0.1:
        yield "Short by", f"{car['shortfall_kwh']:.1f} kWh"
    if sharing := car.get("sharing"):
        yield "On charger", on_charger(sharing)
    if session := car["visit"]:
        yield "This visit", f"{session['imported_kwh']:.1f} kWh for {_cost(session)}"
    for fault in car["faults"]:
        yield "Fault", fault
    for notice in car.get("notices", ()):
        yield "Notice", notice


def _cost(session: Json) -> str:
    if session["cost"] is None:
        return "an unknown cost"
    amount = f"{session['cost']:z.2f}"
    return f"{amount} {session['currency']}" if session["currency"] else amount


def _house_facts(status: Json) -> Iterator[tuple[str, str]]:
    prices = status["prices"]
    if prices["import_per_kwh"] is None:
        yield "Price", "unknown"
    else:
        unit = f"{prices['currency']}/kWh" if prices["currency"] else "per kWh"
        until = _clock(prices["known_until"])
        yield "Price", f"{prices['import_per_kwh']:.3f} {unit}, known until {until}"
    if zone := prices.get("zone"):
        yield "Zone", zone if prices["follows_zone"] else f"{zone}, which has no signal of its own"
    if limit := status.get("operator_limit"):
        yield "Grid limit", _operator_limit(limit)
        if limit["fault"]:
            yield "Fault", limit["fault"]
    if feeder := status.get("feeder"):
        yield "Feeder", _feeder(feeder)
        if feeder["fault"]:
            yield "Fault", f"Feeder {feeder['name']}: {feeder['fault']}"
    if usage := status.get("usage"):
        yield from _usage_facts(usage)
    for fault in filter(None, [prices["fault"], prices.get("export_fault")]):
        yield "Fault", fault
    if status.get("settings_fault") and not status["cars"]:  # each car tells of it too
        yield "Fault", status["settings_fault"]
    for fault in status.get("alert_faults", ()):
        yield "Fault", fault
    if link := status["link"]:
        trouble = link["fault"] or "connecting"
        yield "Broker", "connected" if link["connected"] else trouble


def _usage_facts(usage: Json) -> Iterator[tuple[str, str]]:
    def hours(count: Json) -> str:
        return ", from {} to {}".format(*count["hours"]) if count["hours"] else ""

    for peak in usage["peaks"]:
        yield "Peak", f"{peak['peak_kw']:.1f} kW this month{hours(peak)}"
    for count in usage["tiers"]:
        period = "today" if count["per"] == "day" else "this month"
        used = f"{count['used_kwh']:.1f} kWh {period}{hours(count)}"
        left = "" if count["left_kwh"] is None else f"; {count['left_kwh']:.1f} kWh to the next"
        yield "Tier", f"{count['tier']} of {count['tiers']}, after {used}{left}"


def _operator_limit(limit: Json) -> str:
    if limit["limit_kw"] is None:
        return "none in force"
    until = f" until {_clock(limit['until'])}" if limit["until"] else ""
    since = f" since {_clock(limit['since'])}" if limit["since"] else ""
    drawn = f"{limit['drawn_kw'] or 0:.1f} kW is drawn"
    return f"{limit['limit_kw']:g} kW{until}, by {limit['source']}{since}; {drawn}"


def _feeder(feeder: Json) -> str:
    if feeder["state"] == "unheard":
        return f"{feeder['name']}: no signal, and so no limit"
    limit = f"{feeder['name']}: {feeder['limit_kw']:.1f} kW"
    if feeder["state"] == "fallback":
        return f"{limit} for what can wait; silent since {_clock(feeder['heard_at'])}"
    return f"{limit}, or {feeder['urgent_limit_kw']:.1f} kW for what cannot wait"


def _state_of_charge(car: Json, key: str) -> str:
    if car[key] is None:
        return "unknown"
    energy = f"{car[key]:.1f} kWh"
    share = percent(car, key)
    return energy if share is None else f"{energy} ({share}%)"


def _clock(moment: str) -> str:
    return f"{datetime.fromisoformat(moment):%a %H:%M}"

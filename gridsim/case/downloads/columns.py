"""The roles that a download's columns can fill, and their names at the publishers, best first."""

import re

from gridsim.case.series import QUANTITIES

# EIA's times mark the end of the hour. These are in UTC, unless they carry a zone.
EIA_UTC_TIMES = ("UTC Time at End of Hour", "UTC time", "period")
EIA_TIMES = (*EIA_UTC_TIMES, "Timestamp (Hour Ending)", "Local Time at End of Hour")
# The screened EIA-930 files of Ruggles et al. keep EIA's times under a name that says nothing.
SCREENED_TIME, SCREENED_DEMAND = "date_time", ("cleaned demand (MW)", "raw demand (MW)")
SCREENED_BLANKS = ("MISSING", "EMPTY")
AREAS = ("Balancing Authority", "BA Code", "BA", "respondent", "Region Code")
# EIA's API puts every quantity in one column, and tells them apart by another.
API_ROWS = {
    "demand": ("type", ("D", "DF")),
    "wind": ("fueltype", ("WND", "WNB")),
    "solar": ("fueltype", ("SUN", "SNB")),
    "must_run": ("fueltype", ("NUC", "WAT")),
}
# Columns that only EIA's demand files have. "period" is too common a name to be one.
EIA_MARKS = (*(name for name in EIA_TIMES if name != "period"), *SCREENED_DEMAND, "D")
# Since July 2024, EIA counts plants with a battery apart. Where there are none, the cell is empty.
SELDOM_REPORTED = re.compile(r"(?i)witho? Integrated Battery|^[SW]NB$")

# RTS-GMLC's times. Every other column of its series is a plant or a region.
PERIOD_PARTS = ("Year", "Month", "Day", "Period")

_STARTS = (
    *("start", "start_utc", "timestamp", "time", "datetime", "utc_timestamp", "Interval Start"),
    *("+".join(PERIOD_PARTS), "Year+Month+Day+Hour+Minute", "Year+Month+Day+Hour"),
)
_ENDS = (*EIA_TIMES, "end", "end_utc", "hour_ending", "hour_ending_utc")


def _balance(*choices: str) -> list[str]:
    """The names in EIA's balance files for each sum of fuels, with its adjusted figures first."""
    return [
        "+".join(f"Net Generation (MW) from {fuel}{kind}" for fuel in choice.split("+"))
        for kind in (" (Adjusted)", "")
        for choice in choices
    ]


def _with_and_without_battery(fuel: str) -> list[str]:
    """A fuel's names in the balance files. "witho" is EIA's own slip."""
    alone = f"{fuel} without Integrated Battery Storage"
    both = (f"{alone}+{fuel} {word} Integrated Battery Storage" for word in ("with", "witho"))
    return _balance(fuel, *both, alone)


# fmt: off
KNOWN: dict[str, tuple[str, ...]] = {
    "name": ("PNAME", "name", "Plant name", "GEN UID"),
    "fuel": ("PLPRMFL", "fuel", "Plant primary fuel", "PLFUELCT", "carrier", "technology"),
    "capacity_mw": ("NAMEPCAP", "capacity_mw", "Plant nameplate capacity (MW)", "PMax MW", "p_nom"),
    "heat_rate_btu_per_kwh": (
        "PLHTRT", "heat_rate_btu_per_kwh", "Plant nominal heat rate (Btu/kWh)", "HR_avg_0",
    ),
    "heat_rate_mmbtu_per_mwh": ("heat_rate_mmbtu_per_mwh",),
    "cost_per_mwh": ("cost_per_mwh", "marginal_cost"),
    "fuel_price_per_mmbtu": ("fuel_price_per_mmbtu", "Fuel Price $/MMBTU"),
    "vom_per_mwh": ("vom_per_mwh", "VOM"),
    "co2e_lb_per_mwh": (
        "PLC2ERTA", "co2e_lb_per_mwh",
        "Plant annual CO2 equivalent total output emission rate (lb/MWh)",
        "PLCO2RTA", "Plant annual CO2 total output emission rate (lb/MWh)",
    ),
    "co2e_kg_per_mwh": (
        "co2e_kg_per_mwh", "Plant annual CO2 equivalent total output emission rate (kg/MWh)",
    ),
    "co2e_lb_per_mmbtu": ("co2e_lb_per_mmbtu", "Emissions CO2 Lbs/MMBTU"),
    "co2e_kg_per_mmbtu": ("co2e_kg_per_mmbtu",),
    "demand": (
        SCREENED_DEMAND[0], "Demand (MW) (Adjusted)", "Adjusted demand", "Adjusted D",
        "Demand (MW)", "Demand (MWh)", SCREENED_DEMAND[1], "demand", "D", "load_mw", "load",
        "net_load_mw", "net load", "value",
    ),
    "wind": (
        *_with_and_without_battery("Wind"), "Adjusted WND Gen", "NG: WND", "WND+WNB", "WND",
        "Wind Generation (MWh)", "WIND TOTAL", "wind_mw", "wind_availability", "wind", "value",
    ),
    "solar": (
        *_with_and_without_battery("Solar"), "Adjusted SUN Gen", "NG: SUN", "SUN+SNB", "SUN",
        "Solar Generation (MWh)", "SOLAR PV+SOLAR THERMAL", "SOLAR PV", "solar_mw", "solar",
        "pv_mw", "pv", "value",
    ),
    "must_run": (
        "must_run_mw", "must_run",
        *_balance(
            "Nuclear+Hydropower and Pumped Storage", "Nuclear+Hydropower Excluding Pumped Storage"
        ),
        "Adjusted NUC Gen+Adjusted WAT Gen", "NG: NUC+NG: WAT", "NUC+WAT", "NUC", "WAT",
        "Nuclear Generation (MWh)+Hydro Generation (MWh)", "nuclear_mw+hydro_mw", "nuclear+hydro",
        "nuclear_mw", "hydro_mw", "nuclear", "hydro", "value",
    ),
    "demand_forecast": (
        "Demand Forecast (MW)", "Demand Forecast (MWh)", "Demand forecast", "DF",
        "forecast demand (MW)", "day_ahead_forecast_mw", "load_forecast_mw", "load forecast",
    ),
    **{f"{part}_forecast": (f"{part}_forecast_mw", f"{part}_forecast") for part in QUANTITIES[1:]},
    **{f"{part}_start": _STARTS for part in QUANTITIES},
    **{f"{part}_end": _ENDS for part in QUANTITIES},
    "wind_capacity": ("capacity_mw", "wind_mw"),
    "arrival": ("arrival", "Start_plugin", "connectionTime", "Arrival time", "start"),
    "arrival_weight": ("arrival_share", "private"),
}
# fmt: on

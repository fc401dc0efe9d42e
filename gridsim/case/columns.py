"""The roles that a download's columns can fill, and their names at the publishers, best first."""

_BALANCE_WIND = "Net Generation (MW) from Wind"
_BALANCE_WIND_ALONE = f"{_BALANCE_WIND} without Integrated Battery Storage"

# EIA's times mark the end of the hour. These are in UTC, unless they carry a zone.
EIA_UTC_TIMES = ("UTC Time at End of Hour", "UTC time", "period")
EIA_TIMES = (*EIA_UTC_TIMES, "Timestamp (Hour Ending)", "Local Time at End of Hour")
# The screened EIA-930 files of Ruggles et al. keep EIA's times under a name that says nothing.
SCREENED_TIME, SCREENED_DEMAND = "date_time", ("cleaned demand (MW)", "raw demand (MW)")
AREAS = ("Balancing Authority", "BA Code", "BA", "respondent", "Region Code")
# EIA's API puts every quantity in one column, and tells them apart by another.
API_ROWS = {"demand": ("type", "D"), "wind": ("fueltype", "WND")}

_STARTS = ("start", "start_utc", "timestamp", "time", "datetime", "utc_timestamp", "Interval Start")
_ENDS = (*EIA_TIMES, "end", "hour_ending")

# fmt: off
KNOWN: dict[str, tuple[str, ...]] = {
    "name": ("PNAME", "name", "Plant name"),
    "fuel": ("PLPRMFL", "fuel", "Plant primary fuel", "PLFUELCT"),
    "capacity_mw": ("NAMEPCAP", "capacity_mw", "Plant nameplate capacity (MW)"),
    "heat_rate_btu_per_kwh": (
        "PLHTRT", "heat_rate_btu_per_kwh", "Plant nominal heat rate (Btu/kWh)",
    ),
    "heat_rate_mmbtu_per_mwh": ("heat_rate_mmbtu_per_mwh",),
    "cost_per_mwh": ("cost_per_mwh",),
    "co2e_lb_per_mwh": (
        "PLC2ERTA", "co2e_lb_per_mwh",
        "Plant annual CO2 equivalent total output emission rate (lb/MWh)",
        "PLCO2RTA", "Plant annual CO2 total output emission rate (lb/MWh)",
    ),
    "co2e_kg_per_mwh": (
        "co2e_kg_per_mwh", "Plant annual CO2 equivalent total output emission rate (kg/MWh)",
    ),
    "demand": (
        SCREENED_DEMAND[0], "Demand (MW) (Adjusted)", "Adjusted demand", "Adjusted D",
        "Demand (MW)", "Demand (MWh)", SCREENED_DEMAND[1], "demand", "D", "load_mw", "load",
        "value",
    ),
    "demand_start": _STARTS,
    "demand_end": _ENDS,
    "wind": (
        f"{_BALANCE_WIND} (Adjusted)", f"{_BALANCE_WIND_ALONE} (Adjusted)",
        _BALANCE_WIND, _BALANCE_WIND_ALONE, "Adjusted WND Gen", "NG: WND",
        "Wind Generation (MWh)", "WIND TOTAL", "wind_mw", "wind_availability", "wind", "value",
    ),
    "wind_start": _STARTS,
    "wind_end": _ENDS,
    "wind_capacity": ("capacity_mw", "wind_mw"),
    "arrival": ("arrival", "Start_plugin", "connectionTime", "Arrival time", "start"),
    "arrival_weight": ("arrival_share", "private"),
}
# fmt: on

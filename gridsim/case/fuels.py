"""What a plant's fuel says about it, under the names that publishers and models use."""

import re
from typing import Literal

FuelKind = Literal["storage", "wind", "solar", "hydro", "baseload", "gas", "other fuel"]

WEATHER_DRIVEN: tuple[FuelKind, ...] = ("wind", "solar")

# The first match counts: pumped hydro is storage, and landfill gas is not natural gas.
# The short codes are the EIA's.
_PATTERNS: dict[FuelKind, str] = {
    "wind": r"wind(?!sor|ow)|\b(wnd|wt)\b",
    "solar": r"solar|photovolt|\b(sun|csp|(rt|u|d|du|dist|roof|rooftop)?pv)\b",
    "storage": r"batter|storage|pumped|\b(mwh|bess|phs|caes)\b",
    "hydro": r"hydro(?!gen)|run of river|\b(wat|water|ror|reservoir)\b",
    "baseload": r"nuclear|geotherm|uranium|\b(nuc|geo)\b",
    "other fuel": r"coal|lignite|peat|coke|oil\b|diesel|petrol|kerosene|bio|wood|waste|landfill"
    r"|hydrogen|\b(bit|sub|lig|rc|wc|sgc|pc|dfo|rfo|jf|ker|wo|ab|blq|lfg|msw|msb|obg|obl|obs"
    r"|slw|tdf|wdl|wds|bfg|cog|og|prg|pur|wh|oth|other)\b",
    "gas": r"gas|\b(ng|lng|ccgt|ocgt)\b",
}


def fuel_kind(fuel: str) -> FuelKind | None:
    """The kind of a fuel such as NG, onwind, "Solar RTPV" or "Run-of-river", if it is known."""
    words = " ".join(re.findall(r"[^\W\d_]+", fuel.casefold()))
    return next((kind for kind, pattern in _PATTERNS.items() if re.search(pattern, words)), None)

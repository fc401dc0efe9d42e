"""Units of price, as headers and options write them."""

import re
from typing import NamedTuple

_CODES = (
    "eur gbp usd chf sek nok dkk pln czk huf ron bgn rsd uah isk mkd bam aud nzd cad jpy inr brl"
    " mxn zar sgd cny krw"
)
_CURRENCIES = {code: code.upper() for code in _CODES.split()} | {
    **dict.fromkeys(("€", "euro", "euros", "eurocent", "eurocents"), "EUR"),
    **dict.fromkeys(("£", "p", "pence", "gbx"), "GBP"),
    "zł": "PLN",
    "rp": "CHF",
}
_HUNDREDTHS = re.compile(r"c|ct|cts|snt|(euro)?cents?|¢|p|pence|gbx|[oöø]re|rp|gr")
_KWH_IN = {"kwh": 1, "mwh": 1000}


class Unit(NamedTuple):
    currency: str | None = None
    divisor: int | None = None  # turns a price into whole currency units per kWh


def parse_unit(text: str, dollar: str | None = None) -> Unit:
    """Whatever `text` says of currency and energy. "$" stands for `dollar`, or else USD."""
    pence = "GBp" in text
    text = re.sub(r"(?<=[a-z])(?=[A-Z]{3}|Per)", " ", text).casefold()
    words = re.findall(r"[^\W\d_]+|[€£$¢]", re.sub(r"(?:per)?([km]wh)", r" \1 ", text))
    known = _CURRENCIES | {"$": dollar or "USD"}
    named = sorted((word for word in words if word in known), key=len, reverse=True)
    sizes = {_KWH_IN[word] for word in words if word in _KWH_IN}
    parts = 100 if pence or any(map(_HUNDREDTHS.fullmatch, words)) else 1
    return Unit(
        known[named[0]] if named else None, sizes.pop() * parts if len(sizes) == 1 else None
    )

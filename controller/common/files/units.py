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
# These are coins in "p/kWh" or "(p)", but not in "P [EUR/kWh]" or "GR price".
_LOOSE_LETTERS = re.compile(r"(?<![\w(\[])(c|p|gr|rp)\b(?! *(/|per)? *[km]wh)")
_KWH_IN = {"kwh": 1, "mwh": 1000}


class Unit(NamedTuple):
    currency: str | None = None
    kwh: int | None = None  # the energy that a price is for
    hundredths: bool = False


def parse_unit(text: str, dollar: str | None = None) -> Unit:
    """Whatever `text` says of currency and energy. "$" stands for `dollar`, or else USD."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z]{3}|Per)", " ", text.replace("GBp", "pence")).casefold()
    text = _LOOSE_LETTERS.sub(" ", re.sub(r"(?:per)?([km]wh)", r" \1 ", text).replace("_", " "))
    words = re.findall(r"[^\W\d]+|[€£$¢]", text)
    known = _CURRENCIES | {"$": dollar or "USD"}
    named = max((word for word in words if word in known), key=len, default="")
    sizes = {_KWH_IN[word] for word in words if word in _KWH_IN}
    hundredths = any(map(_HUNDREDTHS.fullmatch, words))
    return Unit(known.get(named), sizes.pop() if len(sizes) == 1 else None, hundredths)

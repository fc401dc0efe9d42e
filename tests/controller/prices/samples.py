"""Made-up prices in each provider's format. Each builder takes a start and prices per MWh."""

import io
import zipfile
from datetime import timedelta

from tests.support import HOUR

QUARTER = timedelta(minutes=15)


def spans(start, prices, step=HOUR):
    return [(start + i * step, start + (i + 1) * step, price) for i, price in enumerate(prices)]


def outline(series):
    """Each slot as (UTC day and time, minutes, price per MWh)."""
    return [
        (f"{start:%d %H:%M}", (end - start).total_seconds() / 60, round(price * 1000, 6))
        for start, end, price in series.slots
    ]


def zulu(time):
    return f"{time:%Y-%m-%dT%H:%M:%SZ}"


def zipped(text):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prices.csv", text)
    return buffer.getvalue()


def plain(start, prices, step=HOUR):
    rows = (f"{zulu(a)},{zulu(b)},{p / 1000}\n" for a, b, p in spans(start, prices, step))
    return "start,end,price_per_kwh\n" + "".join(rows)


def awattar(start, prices):
    data = [
        {
            "start_timestamp": int(a.timestamp() * 1000),
            "end_timestamp": int(b.timestamp() * 1000),
            "marketprice": price,
            "unit": "Eur/MWh",
        }
        for a, b, price in spans(start, prices)
    ]
    return {"object": "list", "data": data}


def caiso(start, prices, column="MW"):
    rows = (
        f"{a:%Y-%m-%dT%H:%M:%S}-00:00,{b:%Y-%m-%dT%H:%M:%S}-00:00,HUB-APND,{kind},{value}\n"
        for a, b, price in spans(start, prices)
        for kind, value in (("MCC", 1), ("LMP", price))
    )
    return f"INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,NODE,LMP_TYPE,{column}\n" + "".join(rows)


def caiso_xml(start, prices):
    rows = "".join(
        f"<REPORT_DATA><DATA_ITEM>{item}</DATA_ITEM><RESOURCE_NAME>HUB</RESOURCE_NAME>"
        f"<INTERVAL_START_GMT>{zulu(a)}</INTERVAL_START_GMT><INTERVAL_END_GMT>{zulu(b)}"
        f"</INTERVAL_END_GMT><VALUE>{value}</VALUE></REPORT_DATA>"
        for a, b, price in spans(start, prices)
        for item, value in (("LMP_CONG_PRC", 1), ("LMP_PRC", price))
    )
    return f"<OASISReport><MessagePayload><RTO>{rows}</RTO></MessagePayload></OASISReport>"


def entsoe_series(start, prices, step=HOUR, curve="A03", area="10YNL----------L", extra=""):
    points = "".join(
        f"<Point><position>{i}</position><price.amount>{price}</price.amount></Point>"
        for i, price in enumerate(prices, start=1)
        if price is not None
    )
    return (
        f"<TimeSeries><in_Domain.mRID>{area}</in_Domain.mRID>{extra}"
        "<currency_Unit.name>EUR</currency_Unit.name>"
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{curve}</curveType>"
        f"<Period><timeInterval><start>{zulu(start)}</start><end>{zulu(start + len(prices) * step)}"
        f"</end></timeInterval><resolution>PT{step.seconds // 60}M</resolution>{points}</Period>"
        "</TimeSeries>"
    )


def entsoe_document(*series):
    tag = "Publication_MarketDocument"
    return f'<?xml version="1.0" encoding="utf-8"?><{tag} xmlns="urn:x">{"".join(series)}</{tag}>'


def entsoe(start, prices):
    return entsoe_document(entsoe_series(start, prices))


def nord_pool(start, prices, area="SE3"):
    entries = [
        {"deliveryStart": zulu(a), "deliveryEnd": zulu(b), "entryPerArea": {area: price}}
        for a, b, price in spans(start, prices)
    ]
    return {"multiAreaEntries": entries, "currency": "SEK"}


def octopus(start, prices, following=None):
    results = [
        {"value_exc_vat": 0, "value_inc_vat": p / 10, "valid_from": zulu(a), "valid_to": zulu(b)}
        for a, b, p in reversed(spans(start, prices))
    ]
    return {"next": following, "results": results}


def openadr(start, prices, **fields):
    return {
        "programID": "7",
        "payloadDescriptors": [{"payloadType": "PRICE", "units": "KWH", "currency": "USD"}],
        "intervalPeriod": {"start": zulu(start), "duration": "PT1H"},
        "intervals": [
            {"id": i, "payloads": [{"type": "PRICE", "values": [price / 1000]}]}
            for i, price in enumerate(prices)
        ],
        **fields,
    }


def pjm(start, prices, total=None):
    items = [
        {
            "datetime_beginning_utc": zulu(a)[:-1],
            "pnode_id": 9,
            "pnode_name": "X",
            "total_lmp_da": p,
        }
        for a, _, p in spans(start, prices)
    ]
    return {"items": items, "totalRows": total or len(items)}


def smard(start, prices, step=HOUR):
    series = [[int(a.timestamp() * 1000), price] for a, _, price in spans(start, prices, step)]
    return {"meta_data": {"version": 1}, "series": series}


def tibber(start, prices, homes=("Flat",)):
    today = [
        {"startsAt": a.isoformat(), "total": price / 1000, "currency": "NOK"}
        for a, _, price in spans(start, prices)
    ]
    info = {"priceInfo": {"current": today[0], "today": today, "tomorrow": []}}
    listed = [{"appNickname": name, "currentSubscription": info} for name in homes]
    return {"data": {"viewer": {"homes": listed}}}

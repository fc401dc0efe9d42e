import json
from datetime import timedelta

import pytest

from controller.common.errors import InputError
from controller.prices.read import MAX_BYTES
from tests.controller.prices import samples
from tests.controller.prices.samples import QUARTER, outline
from tests.support import at, run

BERLIN = {"timezone": "Europe/Berlin"}
TWO_HOURS = [("13 22:00", 60, 1234.5), ("13 23:00", 60, -20)]
LAYOUTS = {
    "ENTSO-E": (
        '"MTU (EET/EEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FI"\n'
        '"14.06.2026 01:00 - 14.06.2026 02:00","1234.50","EUR"\n'
        '"14.06.2026 02:00 - 14.06.2026 03:00","-20.00","EUR"\n'
        '"14.06.2026 03:00 - 14.06.2026 04:00","n/e",""',
        {"area": "Finland"},
    ),
    "ENTSO-E since 2025": (
        "MTU (UTC),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (UTC),Intraday Price\n"
        "13/06/2026 22:00:00 - 13/06/2026 23:00:00,BZN|DE-LU,Sequence 1,1234.5,,\n"
        "13/06/2026 22:00:00 - 13/06/2026 23:00:00,BZN|DE-LU,Sequence 2,7,,\n"
        "13/06/2026 23:00:00 - 14/06/2026 00:00:00,BZN|DE-LU,Sequence 1,-20,,",
        {},
    ),
    "ENTSO-E File Library": (
        "DateTime(UTC)\tResolutionCode\tAreaMapCode\tContractType\tSequence\tPrice[Currency/MWh]"
        "\tCurrency\n2026-06-13 22:00:00\tPT60M\tNL\tDay-ahead\t\t1234.5\tEUR\n"
        "2026-06-13 22:00:00\tPT60M\tPL\tDay-ahead\t\t7\tPLN\n"
        "2026-06-13 22:00:00\tPT15M\tNL\tIntraday\t1\t7\tEUR\n"
        "2026-06-13 23:00:00\tPT60M\tNL\tDay-ahead\t\t-20\tEUR",
        {"area": "NL"},
    ),
    "SMARD": (
        "Datum von;Datum bis;Belgien [€/MWh] Originalauflösungen;Österreich [€/MWh]\n"
        "14.06.2026 00:00;14.06.2026 01:00;-;1.234,50\n14.06.2026 01:00;14.06.2026 02:00;1;-20,00",
        {"area": "AT"},
    ),
    "SMARD in English": (
        "Start date;End date;Germany/Luxembourg [€/MWh] Calculated resolutions\n"
        "Jun 14, 2026 12:00 AM;Jun 14, 2026 1:00 AM;1,234.50\n"
        "Jun 14, 2026 1:00 AM;Jun 14, 2026 2:00 AM;-20.00",
        {},
    ),
    "SMARD before 2024": (
        "Datum;Anfang;Ende;Deutschland/Luxemburg[€/MWh]\n"
        "14.06.2026;00:00;01:00;1.234,50\n14.06.2026;01:00;02:00;-20",
        {},
    ),
    "Nord Pool": (
        "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR);SE4 Price (EUR)\n"
        "14.06.2026 00:00:00;14.06.2026 01:00:00;1234.5;1\n"
        "14.06.2026 01:00:00;14.06.2026 02:00:00;-20;1",
        {"area": "se3"},
    ),
    "PJM": (
        "datetime_beginning_utc,pnode_id,pnode_name,total_lmp_rt,row_is_current\n"
        "6/13/2026 10:00:00 PM,1,A,7,False\n6/13/2026 10:00:00 PM,1,A,1234.5,True\n"
        "6/13/2026 10:00:00 PM,2,A,7,True\n6/13/2026 11:00:00 PM,1,A,-20,True",
        {"area": "1"},
    ),
    "CAISO real time": (samples.caiso(at(310), [1234.5, -20], "VALUE"), {}),
    "a title, cents and a gap": (
        "Tariff,Flex\nExported,2026-06-15\n\nTIME,Price (ct/kWh)\n\n2026-06-14 01:00,-2\n"
        "2026-06-14 00:00,123.45\n2026-06-14 02:00,",
        BERLIN,
    ),
    "no header": ("1781388000;1,2345\n1781391600;-0,02", {"unit": "kWh"}),
    "an unnamed index": (",0\n2026-06-13 22:00Z,1234.5\n2026-06-13 23:00Z,-20", {"unit": "MWh"}),
    "a row of units": ("UTC,price\n,[EUR/MWh]\n2026-06-13 22:00,1234.5\n2026-06-13 23:00,-20", {}),
    "only ends": ("ending_utc,usd_per_mwh\n2026-06-13 23:00,1234.5\n2026-06-13 24:00,-20", {}),
    "hours by their end": (
        "Date,Hour Ending,Price $/MWh\n06/14/2026,1,$1234.50\n06/14/2026,2,-$20.00",
        BERLIN,
    ),
    "a range of clock times": (
        "Day,Period,EUR/MWh\n13 Jun 2026,22:00-23:00,1234.5\n13 Jun 2026,23:00-00:00,-20",
        {"timezone": "UTC"},
    ),
    "last minutes as ends": (
        "from,to,price,unit\n2026-06-13T22:00Z,2026-06-13T22:59:59Z,1234.5,EUR/MWh\n"
        "2026-06-13T23:00Z,2026-06-13T23:59:59Z,-20,EUR/MWh",
        {},
    ),
    "areas in rows": (
        "HourUTC,HourDK,PriceArea,SpotPriceDKK,SpotPriceEUR\n"
        "2026-06-13 22:00,2026-06-14 00:00,DK1,9,1234.5\n"
        "2026-06-13 22:00,2026-06-14 00:00,DK2,9,7\n2026-06-13 23:00,2026-06-14 01:00,dk1,9,-20",
        {"area": "DK1", "price_column": "spotpriceeur", "unit": "MWh"},
    ),
    "areas in columns": (
        "time,NO1,NO2\n2026-06-13T22:00Z,7,1234.5\n2026-06-13T23:00Z,7,-20",
        {"area": "NO2", "unit": "MWh"},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_slots(read, name):
    text, options = LAYOUTS[name]
    for saved in (text, text.upper(), text.encode("cp1252"), f"Prices\r\n\r\n{text}\r\n\r\n"):
        assert outline(read(saved, **options)) == TWO_HOURS


@pytest.mark.parametrize(
    ("day", "ranges", "starts"),
    [
        (
            "25.10.2026",
            "01:00-02:00 02:00-03:00 02:00-03:00 03:00-04:00",
            "23:00 00:00 01:00 02:00",
        ),
        ("25.10.2026", "01:00-02:00 02:00-02:00 02:00-03:00", "23:00 00:00 01:00"),
        ("25.10.2026", "02:30-02:00 02:00-02:30 02:30-03:00", "00:30 01:00 01:30"),
        ("25.10.2026", "02:30-03:00 02:00-02:30", "00:30 01:00"),
        ("29.03.2026", "01:00-02:00 03:00-04:00", "00:00 01:00"),
        ("29.03.2026", "01:45-03:00 03:00-03:15", "00:45 01:00"),
    ],
)
def test_ends_are_right_across_clock_changes(read, day, ranges, starts):
    rows = (f"{day} {span.replace('-', f' - {day} ')},1\n" for span in ranges.split())
    series = read("MTU (CET/CEST),Day-ahead Price [EUR/MWh]\n" + "".join(rows))
    assert " ".join(f"{slot.start:%H:%M}" for slot in series.slots) == starts
    assert len({slot.end - slot.start for slot in series.slots}) == 1
    assert not series.gaps()


def test_without_ends_a_missing_row_is_a_gap_and_a_new_resolution_is_followed(read):
    starts = [at(hour) for hour in range(24) if hour != 20]
    starts += [at(24) + i * QUARTER for i in (0, 1, 3, 5, 6)]
    series = read("start,price_per_kwh\n" + "".join(f"{start},1\n" for start in starts))
    assert [slot.end - slot.start for slot in series.slots] == [4 * QUARTER] * 23 + [QUARTER] * 5
    assert len(series.gaps()) == 3


@pytest.mark.parametrize(
    ("column", "unit", "currency", "price"),
    [
        ("Rate (p/kWh)", None, "GBP", 0.2),
        ("pris öre/kWh", "kWh", None, 0.2),
        ("price_c_per_kwh", None, None, 0.2),
        ("price_ct", "kWh", None, 0.2),
        ("Price (p)", "kWh", "GBP", 0.2),
        ("Preis pro kWh", "ct/kWh", None, 0.2),
        ("P [EUR/kWh]", None, "EUR", 20),
        ("GR price (€/MWh)", None, "EUR", 0.02),
        ("pricePerMWh", None, None, 0.02),
    ],
)
def test_the_header_and_the_option_together_give_the_unit(read, column, unit, currency, price):
    series = read(f"start,end,{column}\n{at(0)},{at(1)},20", unit=unit)
    assert (series.currency, series.slots[0].price_per_kwh) == (currency, price)


def test_a_provider_s_own_spelling_settles_the_day_unless_the_dates_then_leap(read):
    header = "datetime_beginning_utc,total_lmp_da\n"
    series = read(f"{header}6/1/2026 11:00:00 PM,1\n6/2/2026 12:00:00 AM,2")
    assert series.slots[0].start == at(23)
    with pytest.raises(InputError, match="day and month"):
        read(f"{header}1/6/2026 11:00:00 PM,1\n2/6/2026 12:00:00 AM,2")


@pytest.mark.parametrize(
    ("text", "option", "value"),
    [
        ("time,price\n{0},1\n{1},2", "unit", "EUR/kWh"),
        ("time,per kWh\n2026-06-01 02:00,1\n2026-06-01 03:00,2", "timezone", "Europe/Berlin"),
        ("UTC,per kWh\n01/06/2026 00:00,1\n01/06/2026 01:00,2", "date_order", "dmy"),
        ("time;per kWh\n{0};1,000\n{1};2,000", "decimal_mark", ","),
        ('time,per kWh\n{0},"1,000"\n{1},"2,000"', "decimal_mark", ","),
        ("time,net/kWh,gross/kWh\n{0},9,1\n{1},9,2", "price_column", "gross/kWh"),
        ("made,valid,per kWh\n{1},{0},1\n{1},{1},2", "time_column", "valid"),
        ("time,zone,per kWh\n{0},A,1\n{1},A,2\n{0},B,9", "area", "A"),
        ("time,per kWh\n{0},1", "slot_minutes", 60),
    ],
)
def test_what_the_file_cannot_tell_is_asked_for(read, text, option, value):
    text = text.format(at(0), at(1))
    with pytest.raises(InputError, match="--" + option.replace("_", "-")):
        read(text)
    assert read(text, **{option: value}).slots[0] == (at(0), at(1), 1)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no rows of times and prices"),
        ("t,per kWh\n{0},1\nsoon,later\n{1},2", {}, "row 3: per kWh 'later' is not a number"),
        ("t,per kWh\n2026-13-01T00:00Z,1\n{0},1\n{1},2", {}, "row 2: .* is not a date"),
        ("t,per kWh\n{0},1\n,2\n{1},2", {}, "row 3: the time has no value"),
        ("t,per kWh\n{0},1\n{0},2\n{1},2", {}, "two slots overlap, at 1 and 2"),
        ("t,per kWh\n{0},1e300\n{1},2", {}, "not a credible price"),
        ("t,per kWh\n{0},€1\n{1},£2", {}, "mixes"),
        ("start,end,per kWh\n{1},{0},1", {}, "row 2: the slot does not end after it starts"),
        ("t,EUR/MWh\n{0},1\n{1},2", {"unit": "kWh"}, "states a unit other than kWh"),
        ("t,EUR/kWh\n{0},1\n{1},2", {"unit": "ct/kWh"}, "states a unit other than ct/kWh"),
        ("t,EUR/MWh\n{0},1\n{1},2", {"currency": "SEK"}, "both EUR and SEK"),
        ("t,price,unit\n{0},1,EUR/MWh\n{1},2,EUR/kWh", {}, "unit mixes"),
    ],
)
def test_a_bad_table_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text.format(at(0), at(1)), **options)


def test_emc_prices_prints_json_that_it_can_read_and_reports_the_gap(tmp_path, read):
    path = tmp_path / "prices.csv"
    path.write_text(f"start,price_per_kwh\n{at(0)},0.20\n{at(1)},\n{at(2)},0.10")
    result = run("emc", "prices", path, "--json", "--currency", "eur")
    assert json.loads(result.stdout)["slots"][1] == {
        "start": "2026-06-01T02:00:00+00:00",
        "end": "2026-06-01T03:00:00+00:00",
        "price_per_kwh": 0.1,
    }
    assert "No price from 2026-06-01T01:00" in result.stderr
    assert read(result.stdout) == read(path.read_text(), currency="EUR")
    assert "02:00+02:00" in run("emc", "prices", path, "--timezone", "Europe/Oslo").stdout
    result = run("emc", "prices", path, "--unit", "litres")
    assert (result.returncode, result.stderr.startswith("Error: --unit: give")) == (2, True)


@pytest.mark.slow
def test_ten_years_of_quarter_hours_fit(read):
    count = timedelta(days=3653) // QUARTER
    first = int(at(0).timestamp())
    rows = "".join(f"{first + 900 * i},1\n" for i in range(count))
    assert len(read(f"start,price_per_kwh\n{rows}").slots) == count


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    assert "limit of 128 MiB" in run("emc", "prices", tmp_path / "huge.csv").stderr

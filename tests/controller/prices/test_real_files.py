"""Real downloads, against figures from an independent parser."""

import random
from datetime import timedelta

import pytest

from controller.common.errors import InputError
from controller.prices.read import read_prices
from controller.settings.reading import ReadOptions
from tests.controller.prices.samples import outline

# The file, its options, its unit's scale against a price per kWh, and its currency. Then the
# slots, their minutes, first start and price, last start, lowest, highest and negative prices.
CHECKED = [
    (
        ("awattar/AT_2023-07-02.json", {}, 1000, "EUR"),
        (24, 60, "2023-07-01T22:00Z", 16.45, "2023-07-02T21:00Z", -500, 94.9, 13),
    ),
    (
        ("awattar/AT_2024-03-31.json", {}, 1000, "EUR"),
        (24, 60, "2024-03-30T23:00Z", 56.91, "2024-03-31T22:00Z", -31.39, 66.17, 6),
    ),
    (
        ("awattar/AT_2024-10-27.json", {}, 1000, "EUR"),
        (24, 60, "2024-10-26T22:00Z", 92.68, "2024-10-27T21:00Z", 39.99, 141.92, 0),
    ),
    (
        ("caiso/PRC_LMP_DAM_2019-11-03_dst_cut.csv", {"area": "NP15SLAK_5_N001"}, 1000, "USD"),
        (25, 60, "2019-11-03T07:00Z", 41.85998, "2019-11-04T07:00Z", 18.62762, 65.50216, 0),
    ),
    (
        ("caiso/PRC_LMP_DAM_2019-11-03_dst_cut.csv", {"area": "SP26SLAK_5_N001"}, 1000, "USD"),
        (25, 60, "2019-11-03T07:00Z", 40.33564, "2019-11-04T07:00Z", 12.04862, 66.35536, 0),
    ),
    (
        ("caiso/PRC_LMP_DAM_2019-11-03_dst_cut.csv", {"area": "ZP26SLAK_5_N001"}, 1000, "USD"),
        (25, 60, "2019-11-03T07:00Z", 41.92401, "2019-11-04T07:00Z", 11.85115, 65.71714, 0),
    ),
    (
        ("entsoe/DE-LU_Day-ahead Prices_202401010000-202501010000.csv", {}, 1000, "EUR"),
        (6647, 60, "2023-12-31T23:00Z", 0.1, "2024-10-03T21:00Z", -135.45, 656.37, 413),
    ),
    (
        ("entsoe/a44_BE_60M_15M_mix.xml", {"area": "10YBE----------2"}, 1000, "EUR"),
        (192, 15, "2024-10-05T22:00Z", 55.35, "2024-10-07T21:45Z", -0.01, 159.2, 8),
    ),
    (
        ("entsoe/a44_BE_60M_15M_mix.xml", {"area": "10YBE----------2"}, 1000, "EUR"),
        (24, 60, "2024-10-07T22:00Z", 64.98, "2024-10-08T21:00Z", 47.05, 115.47, 0),
    ),
    (
        ("entsoe/a44_DE_60M_15M_overlap.xml", {"area": "10Y1001A1001A82H"}, 1000, "EUR"),
        (48, 60, "2024-10-05T22:00Z", 67.04, "2024-10-07T21:00Z", -0.01, 237.65, 2),
    ),
    (
        (
            "entsoe/a44_DE_60M_15M_overlap.xml",
            {"area": "10Y1001A1001A82H", "sequence": 2},
            1000,
            "EUR",
        ),
        (192, 15, "2024-10-05T22:00Z", 98.1, "2024-10-07T21:45Z", -29.91, 189.94, 12),
    ),
    (
        ("entsoe/a44_ES_2025-10-26_dst_15min_A03.xml", {"area": "10YES-REE------0"}, 1000, "EUR"),
        (100, 15, "2025-10-25T22:00Z", 105.19, "2025-10-26T22:45Z", 0.99, 105.43, 0),
    ),
    (
        ("nordpool/dayahead_SE3_2024-11-05.json", {"area": "SE3"}, 1000, "EUR"),
        (24, 60, "2024-11-04T23:00Z", 21.54, "2024-11-05T22:00Z", 5.3, 215.86, 0),
    ),
    (
        ("nordpool/single_area_15min.json", {"area": "FI"}, 1000, "EUR"),
        (96, 15, "2025-05-06T22:00Z", 22.34, "2025-05-07T21:45Z", 12.59, 158.78, 0),
    ),
    (
        ("octopus/agile_standard_unit_rates_2025-11-30.json", {}, 100, "GBP"),
        (46, 30, "2025-11-30T00:00Z", 10.689, "2025-11-30T22:30Z", 9.639, 36.141, 0),
    ),
    (
        ("pjm/da_hrl_lmps.csv", {}, 1000, "USD"),
        (8737, 60, "2025-06-16T04:00Z", 14.37, "2026-06-15T04:00Z", 7.18, 990.29, 0),
    ),
    (
        ("pjm/rt_hrl_lmps.csv", {}, 1000, "USD"),
        (8760, 60, "2025-06-15T04:00Z", 5.89, "2026-06-15T03:00Z", -39.34, 1975.19, 33),
    ),
    (
        (
            "smard/Gro_handelspreise_202401010000_202501010000_Stunde.csv",
            {"area": "DE/LU"},
            1000,
            "EUR",
        ),
        (8784, 60, "2023-12-31T23:00Z", 0.1, "2024-12-31T22:00Z", -135.45, 936.28, 457),
    ),
    (
        (
            "smard/Gro_handelspreise_202401010000_202501010000_Stunde.csv",
            {"area": "AT"},
            1000,
            "EUR",
        ),
        (8784, 60, "2023-12-31T23:00Z", 0.1, "2024-12-31T22:00Z", -126.42, 850, 296),
    ),
    (
        ("tibber/price_info_2025-05-18.json", {}, 1, None),
        (48, 60, "2025-05-17T22:00Z", 0.2972, "2025-05-19T21:00Z", 0.1901, 0.4563, 0),
    ),
]


@pytest.fixture
def real(shared):
    def real(pattern, **options):
        [path] = (shared / "data/prices").glob(pattern)
        return read_prices(path, ReadOptions(**options))

    return real


@pytest.mark.parametrize(("file", "expected"), CHECKED, ids=[file[0] for file, _ in CHECKED])
def test_a_download_gives_the_checked_figures(real, file, expected):
    name, options, scale, currency = file
    series = real(name, **options)
    minutes = expected[1]
    slots = [slot for slot in series.slots if slot.end - slot.start == timedelta(minutes=minutes)]
    prices = [round(slot.price_per_kwh * scale, 6) for slot in slots]
    first, last = (f"{slot.start:%Y-%m-%dT%H:%MZ}" for slot in (slots[0], slots[-1]))
    negative = sum(price < 0 for price in prices)
    found = (len(slots), minutes, first, prices[0], last, min(prices), max(prices), negative)
    assert found == expected
    assert (series.currency, series.gaps()) == (currency, [])
    assert len(series.slots) == (192 + 24 if "mix" in name else len(slots))


@pytest.mark.slow
def test_three_providers_agree_across_both_clock_changes(real):
    assert set(real("entsoe/DE-LU*").slots) <= set(real("smard/*", area="DE-LU").slots)
    austria = set(real("smard/*", area="Österreich").slots)
    assert set(real("awattar/*03-31*").slots + real("awattar/*10-27*").slots) <= austria


def test_pjm_s_eastern_column_agrees_with_its_utc_one(real):
    assert real("pjm/rt*", time_column="datetime_beginning_ept") == real("pjm/rt*")


@pytest.mark.slow
def test_a_year_newest_first_reads_the_same_and_a_shuffled_one_names_its_ambiguity(
    real, read, shared
):
    [path] = (shared / "data/prices/smard").iterdir()
    header, *rows = path.read_text(encoding="utf-8-sig").splitlines()
    assert read("\n".join([header, *reversed(rows)]), area="AT") == real("smard/*", area="AT")
    random.Random(1).shuffle(rows)
    with pytest.raises(InputError, match="2024-10-27 02:00 is ambiguous"):
        read("\n".join([header, *rows]), area="AT")


@pytest.mark.parametrize(
    ("name", "options", "scale", "currency", "expected"),
    [
        ("aemo/*", {}, 1000, "AUD", (4896, 5, "2026-05-31T14:00Z", 38, -614.77, 224.52)),
        (
            *("esios/*", {"area": "Peninsula"}, 1000, "EUR"),
            (24, 60, "2024-03-08T23:00Z", 44.98, 41.94, 46.81),
        ),
        ("energyzero/*", {}, 1, "EUR", (288, 15, "2025-12-15T23:00Z", 0.07994, 0.00708, 0.17375)),
        (
            *("energidataservice/*", {"unit": "DKK/kWh"}, 1, "DKK"),
            (140, 15, "2025-11-04T12:00Z", 0.335967339, 0.212229192),
        ),
    ],
)
def test_more_downloads_give_their_checked_figures(real, name, options, scale, currency, expected):
    series = real(name, **options)
    prices = [round(slot.price_per_kwh * scale, 9) for slot in series.slots]
    [minutes] = {(slot.end - slot.start) / timedelta(minutes=1) for slot in series.slots}
    first = f"{series.slots[0].start:%Y-%m-%dT%H:%MZ}"
    found = (len(prices), minutes, first, prices[0], min(prices), max(prices))
    assert found[: len(expected)] == expected
    assert (series.currency, series.gaps()) == (currency, [])


def test_nyiso_s_real_time_file_gives_one_zone_s_rows(real):
    expected = [("18 05:00", 15, 21.85), ("18 05:15", 15, 21.72), ("18 05:30", 15, 21.70)]
    assert outline(real("nyiso/*", area="N.Y.C.")) == expected


def test_energyzero_s_other_lists_are_chosen_by_name(real):
    assert real("energyzero/*", price_column="all_in_with_vat").slots[0].price_per_kwh == 0.2195908
    with pytest.raises(InputError, match="base, base_with_vat, all_in, all_in_with_vat"):
        real("energyzero/*", price_column="total")

import zipfile

import pandas as pd
import pytest
from pytest import approx

from cosim.errors import InputError


@pytest.mark.parametrize("name", ["caiso-oasis", "entsoe", "gridstatus", "smard", "spreadsheet"])
def test_every_export_means_what_the_clean_file_means(data, read, means, name):
    series = read(data / "prices" / f"same-{name}.csv")
    assert series.start == pd.Timestamp("2025-10-24 22:00Z")
    assert means(series) == approx(pd.read_csv(data / "prices" / "prices.csv").price_per_kwh.tolist())


def test_twelve_missing_hours_are_refused_with_their_range(data, read, means):
    with pytest.raises(InputError, match=r"line 21: a gap of 12 h.*2025-10-25 19:00.*market\.prices\.gaps"):
        means(read(data / "prices" / "refuse-gap.csv"))


def test_a_price_without_a_unit_is_refused_until_one_is_stated(data, read, means):
    file = data / "prices" / "refuse-no-unit.csv"
    with pytest.raises(InputError, match=r"market\.prices\.unit"):
        read(file)
    assert means(read(file, unit="EUR/MWh"))[0] == approx(0.062)


def test_a_zipped_download_is_read(data, read, means, tmp_path):
    with zipfile.ZipFile(tmp_path / "oasis.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(data / "prices" / "same-caiso-oasis.csv", "PRC_LMP.csv")
    assert means(read(tmp_path / "oasis.zip"))[0] == approx(0.062)


def test_where_chooses_another_auction(data, read, means):
    assert means(read(data / "prices" / "same-entsoe.csv", where={"Sequence": "Sequence 2"}))[0] == approx(0.071)


@pytest.mark.parametrize("value", ["PRC", "VALUE", "MW"])
def test_caiso_real_time_prices_are_found_among_the_counters(read, means, value):
    rows = [
        f"2025-06-01T07:{start:02}:00-00:00,2025-06-01T07:{start + 5:02}:00-00:00,2025-06-01,1,N,{kind},0,{price},1,1"
        for start, kind, price in [(5, "LMP", 30), (0, "MCE", 19), (0, "LMP", 20), (5, "MCE", 29)]
    ]
    header = f"INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,NODE,LMP_TYPE,POS,{value},OPR_INTERVAL,GROUP"
    series = read("\n".join([header, *rows]))
    assert (means(series, "5min"), series.currency) == (approx([0.02, 0.03]), "USD")


def test_several_zones_in_rows_are_refused_until_one_is_chosen(read, means):
    text = "MTU (UTC),Area,Day-ahead Price (EUR/MWh)\n" + "".join(
        f"01/06/2025 0{hour}:00:00 - 01/06/2025 0{hour + 1}:00:00,BZN|{area},{price + hour}\n"
        for hour in range(2)
        for area, price in [("FR", 10), ("DE-LU", 20)]
    )
    with pytest.raises(InputError, match=r"'BZN\|FR', 'BZN\|DE-LU'.*market\.prices\.where"):
        read(text)
    series = read(text, where={"Area": "BZN|DE-LU"})
    assert (series.start, means(series)) == (pd.Timestamp("2025-06-01 00:00Z"), approx([0.02, 0.021]))


def test_several_zones_in_columns_are_refused_until_one_is_chosen(read, means):
    text = (
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;"
        "France [€/MWh] Original resolutions\n"
        "Jun 1, 2025 11:00 PM;Jun 2, 2025 12:00 AM;1,020.50;7.00\n"
        "Jun 2, 2025 12:00 AM;Jun 2, 2025 1:00 AM;-3.10;-\n"
    )
    with pytest.raises(InputError, match=r"market\.prices\.column.*France"):
        read(text)
    assert means(read(text, column="Germany/Luxembourg")) == approx([1.0205, -0.0031])


@pytest.mark.parametrize(
    ("day", "ranges", "start"),
    [
        (
            "26.10.2025",
            ["01:00 - @ 02:00", "02:00 - @ 03:00", "02:00 - @ 03:00", "03:00 - @ 04:00"],
            "10-25 23",
        ),
        (
            "26/10/2025",
            [
                "01:00:00 - @ 02:00:00 (CEST)",
                "02:00:00 (CEST) - @ 02:00:00 (CET)",
                "02:00:00 (CET) - @ 03:00:00",
                "03:00:00 - @ 04:00:00",
            ],
            "10-25 23",
        ),
        (
            "30/03/2025",
            ["00:00 - @ 01:00", "01:00 (CET) - @ 03:00 (CEST)", "03:00 - @ 04:00", "04:00 - @ 05:00"],
            "03-29 23",
        ),
    ],
)
def test_entsoe_local_ranges_cross_clock_changes(read, means, day, ranges, start):
    rows = [f'"{day} {span.replace("@", day)}","{price}","EUR"' for price, span in enumerate(ranges)]
    series = read("\n".join(['"MTU (CET/CEST)","Day-ahead Price [EUR/kWh]","Currency"', *rows]))
    assert (series.start, means(series)) == (pd.Timestamp(f"2025-{start}:00Z"), [0, 1, 2, 3])


def test_the_empty_row_that_entsoe_gives_the_skipped_hour_is_no_gap(read, means):
    rows = [f"30.03.2025 0{h}:00 - 30.03.2025 0{h + 1}:00,{p}" for h, p in [(1, 5), (2, ""), (3, 6)]]
    assert means(read("\n".join(["MTU (CET),Price [EUR/kWh]", *rows]))) == [5, 6]


def test_smard_quarter_hour_energies_become_power(read, means):
    text = (
        "Datum;Anfang;Ende;Photovoltaik [MWh] Originalauflösungen;Kernenergie [MWh] Originalauflösungen\n"
        "01.06.2025;23:30;23:45;1.000,25;-\n01.06.2025;23:45;00:00;2;-\n"
    )
    series = read(text, "profile")
    assert (series.columns, means(series, "15min")) == (("Photovoltaik",), [4_001_000, 8000])

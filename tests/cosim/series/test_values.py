import pytest
from pytest import approx

from cosim.errors import InputError


def table(header, first="1", second="1", separator=";"):
    rows = [("time", header), ("2025-07-25 00:00", first), ("2025-07-25 00:30", second)]
    return "\n".join(separator.join(row) for row in rows)


@pytest.mark.parametrize(
    ("header", "per_kwh", "currency"),
    [
        ("price_per_kwh", 1, None),
        ("Price (EUR/MWh)", 0.001, "EUR"),
        ("price_eur_mwh", 0.001, "EUR"),
        ("PricePerMWh", 0.001, None),
        ("ct/kWh", 0.01, None),
        ("Prix c€/kWh", 0.01, "EUR"),
        ("Unit rate (p/kWh)", 0.01, "GBP"),
        ("Price in cents (per kWh)", 0.01, None),
        ("Price (US cents per kilowatt-hour)", 0.01, None),
        ("Pris [öre/kWh]", 0.01, None),
        ("$/MWh", 0.001, "$"),
        ("CT LBMP ($/MWHr)", 0.001, "$"),
        ("Cena [zł/MWh]", 0.001, "PLN"),
        ("电价(元/千瓦时)", 1, "CNY"),
        ("Цена, руб./МВт·ч", 0.001, "RUB"),
    ],
)
def test_a_price_takes_its_unit_from_the_header(read, means, header, per_kwh, currency):
    series = read(table(header))
    assert (means(series), series.currency) == (approx([per_kwh]), currency)


@pytest.mark.parametrize(
    "header",
    ["price", "Price (EUR)", "mills/kWh", "EUR/100 kWh", "k€/MWh", "EUR/MW", "load_kw", "mills per kWh"],
)
def test_a_price_in_an_unclear_unit_is_refused(read, header):
    with pytest.raises(InputError, match=r"market\.prices\.unit"):
        read(table(header))


@pytest.mark.parametrize(
    ("header", "kw"),
    [("signal_kw", 1), ("P [W]", 0.001), ("Leistung in MW", 1000), ("energy_kwh", 2), ("Cut (MWh)", 2000)],
)
def test_power_and_energy_per_interval_become_kilowatts(read, means, header, kw):
    assert means(read(table(header), "power")) == approx([kw])


def test_profiles_come_back_with_bare_names_and_base_units(read):
    cells = "2;2;2;2;2;x"
    series = read(table("PV 3 [kW];wind_mw;load (Mvar);sun [%];15;note", cells, cells), "profile")
    assert series.columns == ("PV 3", "wind", "load", "sun", "15")
    assert series.units == ("kW", "kW", "kvar", "pu", "pu")
    assert series.values[0].tolist() == [2, 2000, 2000, 0.02, 2]


def test_the_unit_key_fills_in_for_profiles_without_one(read):
    assert read(table("a;b [kW]", "1;1", "1;1"), "profile", unit="MW").values[0].tolist() == [1000, 1]


def test_the_unit_key_overrides_a_header_with_a_notice(read, means):
    series = read(table("EUR/kWh"), unit="EUR/MWh")
    assert means(series) == [0.001]
    assert any("market.prices.unit" in notice for notice in series.notices)


@pytest.mark.parametrize(
    "text",
    [
        "Prices in EUR/MWh\n\n" + table("price", "50", "50"),
        "time;price\n;EUR/MWh\n2025-07-25 00:00;50\n2025-07-25 00:30;50",
        table("price;unit", "5;ct/kWh", "5;ct/kWh"),
        table("price", "5 ct/kWh", "5 ct/kWh"),
        table("price per kWh", "5 ct", "5 ct"),
    ],
)
def test_a_unit_may_stand_outside_the_header(read, means, text):
    assert means(read(text)) == approx([0.05])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.234,5", 1234.5), ("1,234.5", 1234.5), ("1 234,5", 1234.5), ("1\u202f234,5", 1234.5), (",5", 0.5),
        ("1'234.5", 1234.5), ("−0,125", -0.125), ("(2.5)", -2.5), ("2,5-", -2.5), ("1,5E-2", 0.015),
        ("-$2.50", -2.5), ("2,50 €", 2.5), ("1.234.567", 1234567), ("1234.567", 1234.567), ("+3", 3),
    ],
)  # fmt: skip
def test_number_spellings(read, means, cell, value):
    assert means(read(table("price_per_kwh", cell, cell))) == [value]


def test_a_mark_that_could_part_thousands_is_refused_until_stated(read, means):
    text = table("signal_kw", "900", "1.100")
    with pytest.raises(InputError, match=r"line 3.*'1\.100'.*market\.prices\.decimal"):
        read(text, "power")
    assert means(read(text, "power", decimal=",")) == [1000]


@pytest.mark.parametrize("cell", ["abc", "inf", "1e999", "1.2.3", "12-3", "1,5"])
def test_a_bad_number_is_refused_with_its_line(read, cell):
    with pytest.raises(InputError, match=f"line 3: '{cell}'"):
        read(table("price_per_kwh", "1.5", cell))


def test_unquoted_decimal_commas_in_a_comma_file_are_refused(read):
    with pytest.raises(InputError, match="line 2: this row has 3 cells"):
        read(table("price_per_kwh", "0,06", "0,07", separator=","))

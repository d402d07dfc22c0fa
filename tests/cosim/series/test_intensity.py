"""Emission intensities, in the units that their publishers use."""

import pytest

from cosim.errors import InputError
from cosim.series.reader import read_series
from cosim.series.source import SeriesFile


def read(tmp_path, header, value="400", quantity="intensity", **keys):
    path = tmp_path / "co2.csv"
    path.write_text(f"time,{header}\n2025-01-01 00:00,{value}\n2025-01-01 01:00,{value}\n", encoding="utf-8")
    return read_series(SeriesFile(file=path, **keys), quantity, timezone="UTC", key="co2")


@pytest.mark.parametrize(
    ("header", "kg_per_kwh"),
    [
        ("Carbon Intensity gCO₂eq/kWh (direct)", 0.4),
        ("CO2 [g/kWh]", 0.4),
        ("Emissionsfaktor (g CO2-Äq./kWh)", 0.4),
        ("intensity_gco2_per_kwh", 0.4),
        ("kg CO2e per MWh", 0.4),
        ("factor (kg/kWh)", 400),
        ("tCO2/MWh", 400),
        ("MOER (lbs/MWh)", 0.181436948),
        ("co2_lb_per_mwh", 0.181436948),
    ],
)
def test_an_intensity_is_read_in_kg_per_kwh(tmp_path, header, kg_per_kwh):
    assert read(tmp_path, header).values[0, 0] == pytest.approx(kg_per_kwh)


def test_prices_and_intensities_in_one_file_are_told_apart(tmp_path):
    header, values = "Price (ct/kWh),CO2 (g/kWh)", "30,400"
    assert read(tmp_path, header, values).values[0, 0] == pytest.approx(0.4)
    assert read(tmp_path, header, values, "price").values[0, 0] == pytest.approx(0.3)


@pytest.mark.parametrize("header", ["intensity", "CO2 (tons/MWh)"])
def test_an_intensity_with_no_clear_unit_needs_the_key(tmp_path, header):
    with pytest.raises(InputError, match=r"co2\.unit"):
        read(tmp_path, header)
    assert read(tmp_path, header, unit="g/kWh").values[0, 0] == pytest.approx(0.4)

import copy
import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.check.input_files import checked
from cosim.errors import InputError
from cosim.scenario.rate_file import RateFile, load_rate
from market.errors import MarketInputError
from market.metering import TariffMeter
from market.urdb.laying import lay_rate
from market.urdb.rate import read_rate
from tests.market.programmes import calendar
from tests.market.rates import hours, pumping_rate

MONDAY = calendar("2025-06-02", 24)
RATE = pumping_rate()
# At 150 kW. A day's share of the first tier is 1,000 kWh of the 3,600.
BILL = 150 * (18 * (0.09 * 10 + 0.07 * 26) + 6 * (0.2 * 10 + 0.25 * 26)) / 36 + (1400 + 450) + 150 * 7.5 + 4


def bill(rate, run=MONDAY):
    price, _, tariff, _ = lay_rate(rate, run)
    meter = TariffMeter(tariff)
    for slot in range(run.slots):
        meter.read(slot, np.array([150.0]), price[slot, None])
    return meter.bills.sum()


def read(content, **more):
    return read_rate(json.dumps(content), **more)


def as_downloaded(rate):
    """The site's whole database has other names, and wraps some values."""
    rate, found = dict(rate), {"_id": {"$oid": "5f"}, "effectiveDate": {"$date": 1}, "eiaId": 14, "demandMin": 50}
    for api, kind in (("energyrate", "energyRate"), ("demandrate", "demandRate"), ("flatdemand", "flatDemand")):
        found[f"{kind}Strux"] = [{f"{kind}Tiers": tiers} for tiers in rate.pop(f"{api}structure")]
    return found | {
        name.replace("schedule", "Sched").replace("charge", "Charge"): each
        for name, each in rate.items()
        if name != "label"
    }


def earlier_version(rate):
    rate = {name: each for name, each in rate.items() if not name.startswith(("fixed", "min"))}
    return rate | {"fixedmonthlycharge": "120", "minmonthlycharge": 5000, "flatdemandmonths": [1.0] * 12}


@pytest.mark.parametrize(
    "content",
    [
        RATE,
        {"items": [RATE]},
        [as_downloaded(RATE)],
        earlier_version(RATE),
        RATE | {"demandreactivepowercharge": 0, "coincidentratestructure": [[{"rate": 0}]], "lookbackpercent": None},
        RATE | {"peakkwcapacitymin": 50, "demandunits": "kVA", "revisions": [1], "fixedchargeeaaddl": 9, "note": "x"},
    ],
)
def test_a_rate_gives_the_bill_worked_by_hand_in_each_of_its_forms(content):
    assert bill(read(content)) == pytest.approx(BILL)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_encoding_is_read(encoding, tmp_path):
    (tmp_path / "rate.json").write_text(json.dumps(RATE, ensure_ascii=False), encoding=encoding)
    assert bill(load_rate(RateFile(file=tmp_path / "rate.json"))) == pytest.approx(BILL)


def test_a_fuel_adjustment_is_added_and_a_last_tier_goes_on_past_its_max():
    rate = read({"energyratestructure": [[{"rate": 0.1, "max": 5}]], "fueladjustmentsmonthly": [0] * 5 + [0.02] * 7})
    assert bill(rate) == pytest.approx(3600 * 0.12)
    assert rate.notices == ("A last tier has a max; its rate holds above that too.",)
    assert read({"energyratestructure": [[{"rate": None}]]}).notices == ("A tier has no rate, which is taken as zero.",)


def test_with_no_flat_charge_the_ratchet_is_on_each_periods_own_peak():
    rate = {name: each for name, each in RATE.items() if name.startswith("demand")}
    price, _, tariff, notices = lay_rate(read(rate | {"lookbackpercent": 0.5, "lookbackrange": 2}), MONDAY, 100)
    assert TariffMeter(tariff).read(0, np.array([500.0]), price[:1]).demand_charge == 50 * 14
    assert "each time-of-use charge" in notices[-1]


def test_one_of_several_rates_is_chosen_by_its_label():
    several = {"items": [RATE | {"label": "b2", "fixedchargefirstmeter": 0}, RATE]}
    assert bill(read(several, label="a1")) == pytest.approx(BILL)
    with pytest.raises(MarketInputError, match="it holds 2 rates; choose one with `label`, such as b2"):
        read(several)


@pytest.mark.parametrize(
    "more",
    [
        {"demandreactivepowercharge": 0.4},
        {"coincidentratestructure": [[{"rate": 3}]]},
        {"demandratchetpercentage": [0.6] * 12},
        {"flatdemandunit": "kVA"},
        {"demandrateunit": "hp"},
        {"salestax": "7.5"},
    ],
)
def test_a_field_that_cannot_be_priced_is_refused_by_name_unless_it_is_ignored(more):
    (name,) = more
    with pytest.raises(MarketInputError, match=rf"cannot price {name} .*ignore: \[{name}\]"):
        read(RATE | more)
    rate = read(RATE | more, ignore=[name])
    assert bill(rate) == pytest.approx(BILL)
    assert name in rate.notices[0]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"energyweekendschedule": None}, "energyweekendschedule: it is missing"),
        ({"energyweekdayschedule": hours((3, 4, 2))}, "names period 2, and energyratestructure has 2"),
        ({"demandweekdayschedule": [[0] * 23] * 12}, r"demandweekdayschedule\[0\]: it needs a list of 24, and has 23"),
        ({"flatdemandstructure": [[{"rate": 1}, {"rate": 2}]] * 2}, r"flatdemandstructure\[0\]\[0\].max"),
        ({"flatdemandstructure": [[{"rate": 1, "max": 9}, {"rate": 2, "max": 5}]] * 2}, r"\[0\]\[1\].max: it must be"),
        ({"flatdemandstructure": [[{"rate": "1,5"}]] * 2}, r"\[0\]\[0\].rate: 1,5 is not a number"),
        ({"flatdemandstructure": [[{"rate": float("nan")}]] * 2}, "NaN is not a number"),
        ({"energyratestructure": [[{"max": 9, "unit": "kWh/hp"}, {}]] * 2}, r"cannot price .*unit, kWh/hp"),
        ({"fixedchargeunits": "$/kW"}, "cannot price fixedchargeunits"),
        ({"lookbackpercent": 1.5}, "lookbackpercent: 1.5 should be a share"),
        ({"minCharge": 1}, "mincharge is given twice"),
    ],
)
def test_a_wrong_field_is_named(more, message):
    with pytest.raises(MarketInputError, match=message):
        read(RATE | more)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("label,name\n1,2", "it is not JSON; download"),
        ('{"a":\n}', "line 2, column 1"),
        ('{"items": []}', "it holds no rate"),
        ('{"error": {"code": "API_KEY_MISSING"}}', "OpenEI's error .*API_KEY_MISSING"),
        ('{"items": [{"label": "a1"}]}', "ask with detail=full"),
        ("[" * 100_000, "nested too deeply"),
        (" " * 21_000_000, "the limit is 20 MB"),
    ],
    ids=range(7),
)
def test_a_file_that_is_no_rate_is_refused_with_key_and_cause(text, message, tmp_path):
    (tmp_path / "rate.json").write_text(text)
    with pytest.raises(InputError, match=f"^market.tariff: rate.json: .*{message}"):
        load_rate(RateFile(file=tmp_path / "rate.json"), "market.tariff")


def test_check_says_what_a_rate_holds(tmp_path):
    (tmp_path / "rate.json").write_text(json.dumps(RATE | {"lookbackpercent": 0.8, "lookbackrange": 11}))
    terms, energy, by_time, *_ = checked(str(tmp_path / "rate.json"), {})
    assert "Ratchet: 80 % of the peak of the last 11 months." in terms.lines
    assert energy.rows[1] == ("0", "Jan-Dec weekdays 0-12 and 18-24 h, weekends 0-24 h", "30,000 kWh", "0.09")
    assert by_time.rows[3] == ("1", "Jun-Sep weekdays 12-18 h", "100 kW", "14")


WORDS = st.sampled_from(["rate", "max", "unit", "adj", "kWh/kW", "kWh daily", "$/day", "items", "true", "1e999", "$x"])
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers(-2, 3) | st.integers() | WORDS | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=5,
)
WHOLE = RATE | {"lookbackpercent": 0.8, "lookbackrange": 3, "lookbackmonths": [True] * 12, "demandwindow": 15}
WHOLE |= {"fueladjustmentsmonthly": [0.01] * 12, "dgrules": "Net Metering", "country": "USA", "annualmincharge": 9}


@settings(max_examples=50)
@given(st.sampled_from(sorted(WHOLE)), st.lists(st.integers(0, 30), max_size=3), ANYTHING)
def test_a_damaged_rate_is_refused_or_gives_a_bill(key, path, value):
    holder = rate = copy.deepcopy(WHOLE)
    for step in path:
        if isinstance(inner := holder[key], list | dict):
            holder, key = inner, list(inner)[step % len(inner)] if isinstance(inner, dict) else step % len(inner)
    holder[key] = value
    with suppress(MarketInputError):
        assert np.isfinite(bill(read(rate), calendar("2025-06-30 17:00", 3, "4h")))

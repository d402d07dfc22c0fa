import pytest
import yaml

from cosim.case.system import prepare_system
from cosim.errors import InputError
from cosim.scenario.loading import load_scenario
from tests.utilities import TOWN, two_towns

TEXT = f"""\
duration: 2h
utilities:
  north:
    water: {{network: {TOWN}}}
    pumps: {{Lift: 2}}
    market:
      contract: {{capacity_kw: 300}}
  south:
    water: {{network: {TOWN}}}
    pumps: {{Lift: 3}}
    market: {{prices: 0.3, contract: {{capacity_kw: 20, tolerance: 0}}}}
market:
  prices: 0.1
  contract: {{reward_per_kwh: 0.05, tolerance: 0.1}}
grid:
  network: grid.json
"""


@pytest.fixture
def written(tmp_path):
    two_towns(tmp_path)

    def write(old="", new=""):
        assert old in TEXT
        (tmp_path / "two.yaml").write_text(TEXT.replace(old, new, 1), "utf-8")
        return tmp_path / "two.yaml"

    return write


def terms(scenario):
    markets = {name: each.market for name, each in scenario.by_utility().items()}
    return {
        name: (each.prices, each.contract.capacity_kw, each.contract.reward_per_kwh, each.contract.tolerance)
        for name, each in markets.items()
    }


def test_a_utilitys_market_is_laid_over_the_top_level_one(written):
    assert terms(load_scenario(written())) == {"north": (0.1, 300, 0.05, 0.1), "south": (0.3, 20, 0.05, 0)}


def test_a_saved_scenario_loads_as_it_was_and_still_follows_the_top_level_price(written):
    scenario = load_scenario(written())
    saved = yaml.safe_load(yaml.safe_dump(scenario.model_dump(mode="json")))
    assert terms(load_scenario(saved)) == terms(scenario)
    assert [each[0] for each in terms(load_scenario(saved, {"market.prices": 0.2})).values()] == [0.2, 0.3]


def test_a_key_of_water_is_set_for_every_utility_and_a_utilitys_own_for_that_one(written):
    overrides = {"water.scheduler.name": "lookahead", "utilities.south.water.scheduler.effort": 0.5}
    schedulers = [each.water.scheduler for each in load_scenario(written(), overrides).utilities.values()]
    assert [(each.name, each.effort) for each in schedulers] == [("lookahead", 1), ("lookahead", 0.5)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration: 2h", f"water: {{network: {TOWN}}}", "line 2: utilities: it stands in place of `water`"),
        ("grid.json", "grid.json\n  pumps: {Lift: 2}", "line 17: grid.pumps: with `utilities`, each says"),
        ("Lift: 3", "Lift: 99", "line 10: utilities.south.pumps.Lift: .*99"),
        ("Lift: 3", "Lifft: 3", "line 10: utilities.south.pumps: .*Lifft.*did you mean 'Lift'"),
        ("south:", "a/b:", "line 8: utilities.a/b: a utility's name becomes a file's"),
        ("south:", "..:", "line 8: utilities...: a utility's name becomes a file's"),
        ("south:", "Con:", "line 8: utilities.Con: a utility's name becomes a file's"),
        ("south:", "North:", "line 8: utilities.North: as a file's name it is the same as north"),
        (
            "}}\nmarket:\n",
            "}, currency: GBP}\nmarket:\n  currency: EUR\n",
            "line 11: utilities.south.market: its money is in GBP, and that of utilities.north.market in EUR",
        ),
        ("tolerance: 0.1", "tolerance: lots", "line 14: market.contract.tolerance: "),
        ("capacity_kw: 300", "capacity_kw: -3", "line 7: utilities.north.market.contract.capacity_kw: "),
        (".inp}", ".inp, scheduler: lookahed}", "line 4: utilities.north.water.scheduler.name: .*lookahead"),
        (".inp}", ".inp, limits: {tank_min_m: 9}}", "line 4: utilities.north.water.limits.tank_min_m: 9 m is above"),
        ("network: grid.json", "signal: random\n  coordination: local", "line 17: grid.coordination: `local` needs"),
        ("duration: 2h", "events: [{kind: pump-outage, pump: Lift, start: 0, end: 1h}]", "line 1: .*north/Lift"),
        ("duration: 2h", "events: [{kind: lost-signal, utility: nort, start: 0, end: 1h}]", "did you mean north"),
    ],
)
def test_bad_input_is_refused_with_its_key_and_line(written, old, new, message):
    with pytest.raises(InputError, match=message) as refused:
        prepare_system(load_scenario(written(old, new)))
    assert len(str(refused.value).splitlines()) == 1

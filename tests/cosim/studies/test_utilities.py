"""The studies, `check` and saved runs with several utilities."""

import json

import pytest
import yaml

import pumpflex
from cosim.scenario.loading import load_scenario
from cosim.studies.compare.entrants import entrants_of
from tests.grid.feeders import FAR, NEAR, OTHER
from tests.utilities import TOWN, two_towns

pytestmark = pytest.mark.usefixtures("grids_read_once")


class Idle:
    def __init__(self, context):
        pass

    def decide(self, observation):
        return pumpflex.SetPoints({"Lift": 0.0})


@pytest.fixture
def towns(tmp_path):
    return two_towns(tmp_path) | {"duration": "2h"}


def schedulers(parcel):
    return [each["water"]["scheduler"] for each in json.loads(parcel.settings)["utilities"].values()]


def test_files_that_share_a_name_are_saved_and_travel_apart(towns, town, tmp_path):
    towns["utilities"]["south"]["water"]["network"] = town(("Head  55  62", "Head  45  62"), name="Town.inp")
    for name, price in (("north", 0.1), ("south", 0.3)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "prices.csv").write_text(f"time,price_per_kwh\n2016-01-01T00:00,{price}\n2016-01-01T02:00,1")
        towns["utilities"][name]["market"] = {"prices": tmp_path / name / "prices.csv"}
    result = pumpflex.run(towns)
    own = result.summary["utilities"]
    assert own["south"]["energy_cost"] == pytest.approx(0.3 * own["south"]["energy_kwh"])
    assert own["south"]["energy_kwh"] < 0.9 * own["north"]["energy_kwh"]
    folder = pumpflex.load(result.save(tmp_path / "first")).save(tmp_path / "copy")
    assert {path.name for path in folder.glob("replay/*")} == {"north.inp", "south.inp"}
    assert len({path.name.casefold() for path in folder.glob("inputs/*")}) == 5

    key = "utilities.north.market.contract.capacity_kw"
    swept = pumpflex.sweep(folder, vary={key: [40, 10]}, workers=1).data
    assert swept["net_cost"].sel({key: 40}) == pytest.approx(result.summary["net_cost"])
    shares = swept["utilities.north.signal_kwh"] / swept["signal_kwh"]
    assert shares.values.tolist() == pytest.approx([40 / 80, 10 / 50])
    assert swept["utilities.north.gain.timing"].attrs["units"] == swept["net_cost"].attrs["units"]


def test_a_sweep_over_the_coordination_pays_the_uncongested_feeder_only_under_signal(towns):
    swept = pumpflex.sweep(towns, vary={"grid.coordination": ["signal", "local"]}, workers=1)
    under_signal, under_local = swept.data["utilities.south.signal_kwh"].values
    assert under_signal > 0 == under_local
    assert "lowest system cost" in repr(swept)


def test_compare_gives_every_utility_the_scheduler(towns):
    compared = pumpflex.compare(towns, {"grid": None, "market.contract": None}, schedulers=[Idle], workers=1)
    rules, idle = (run.summary["utilities"] for run in compared.runs.values())
    assert [each["energy_kwh"] > 0 for each in (*rules.values(), *idle.values())] == [True, True, False, False]


def test_in_a_comparison_each_utility_keeps_the_options_of_its_own_scheduler(towns):
    fixed = {"utilities.north.water.scheduler": {"name": "lookahead", "effort": 0.5}}
    entrants = {each.name: schedulers(parcel) for each, parcel in entrants_of(towns, fixed, None).items()}
    assert [each["effort"] for each in entrants["lookahead"]] == [0.5, 1]
    assert [each["name"] for name in ("rules", "mixed") for each in entrants[name]] == [
        *["rules"] * 2,
        "lookahead",
        "rules",
    ]


def test_under_joint_the_schedulers_are_compared_under_local_beside_it(towns):
    entrants = entrants_of(towns, {"grid.coordination": "joint"}, "empc")
    ways = {each.name: json.loads(parcel.settings)["grid"]["coordination"] for each, parcel in entrants.items()}
    assert ways == {"rules": "local", "empc": "local", "joint": "joint"}


def test_site_moves_one_utilitys_pumps_and_simulates_them_there(towns):
    towns["utilities"]["north"]["pumps"]["Lift"] = NEAR
    lifted = {"water.scheduler": {"name": "two-step"}}
    sites = pumpflex.site(towns, lifted, pumps="south", buses=[FAR, OTHER], simulate=1, workers=1).summary
    there = pumpflex.run(towns, lifted | {"utilities.south.pumps.Lift": FAR}).summary
    assert sites["present"]["pumps"] == {"south/Lift": OTHER} and sites["sites"][0]["bus"] == FAR
    avoided_kwh = there["curtailed_no_pumps_kwh"] - there["curtailed_kwh"]
    assert sites["sites"][0]["simulated_avoided_kwh"] == pytest.approx(avoided_kwh)
    assert avoided_kwh > 1.2 * sites["present"]["simulated_avoided_kwh"]
    with pytest.raises(pumpflex.InputError, match="north/Lift"):
        pumpflex.site(towns, pumps="Lift")


def test_check_goes_through_every_utility_and_names_the_one_that_is_refused(towns):
    with pytest.raises(pumpflex.InputError, match=r"^utilities\.north\.water\.scheduler: wellfield") as refusal:
        pumpflex.check(towns, {"utilities.north.water.scheduler": "wellfield"})
    assert all(f"{name}: 1 pump in 1 station" in repr(refusal.value.partial) for name in ("north", "south"))


def test_every_wrong_reference_of_every_utility_is_named_at_once_with_its_line(towns, tmp_path):
    north, south = towns["utilities"].values()
    north["water"]["initial_level_m"], north["pumps"] = {"Towr": 3}, {"Lift": 99}
    south["pumps"], south["market"] = {"Lft": OTHER}, {"history": "meter.csv"}
    towns["market"]["prices"] = str(TOWN.parents[1] / "prices" / "refuse-no-unit.csv")
    towns["events"] = [{"kind": "pump-outage", "pump": "south/Left", "start": "0h", "duration": "1h"}]
    text = yaml.safe_dump(towns, sort_keys=False)
    (tmp_path / "towns.yaml").write_text(text)
    load_scenario(tmp_path / "towns.yaml")
    with pytest.raises(pumpflex.InputError) as refusal:
        pumpflex.run(tmp_path / "towns.yaml")
    keys = {
        "Towr": "utilities.north.water.initial_level_m",
        "Lift: 99": "utilities.north.pumps.Lift",
        "Lft": "utilities.south.pumps",
        "meter.csv": "utilities.south.market.history",
        "no-unit": "market.prices",
        "south/Left": "events.0.pump",
    }
    numbers = [text[: text.index(word)].count("\n") + 1 for word in keys]
    expected = [f"towns.yaml, line {number}: {key}" for number, key in zip(numbers, keys.values(), strict=True)]
    assert [": ".join(line.split(": ")[:2]) for line in str(refusal.value).splitlines()] == expected

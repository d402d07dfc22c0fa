"""A scheduler given as a class, and what a saved run keeps of it."""

import math
import sys
import threading
from dataclasses import dataclass

import numpy as np
import pytest

import cosim
from cosim.scenario.class_source import NoSource, module_of_class
from cosim.scenario.loading import load_scenario, reading_notices
from tests.utilities import TOWN
from water import SetPoints
from water.schedulers.lookahead.scheduler import Lookahead

BASE = {"duration": "4h", "water": {"network": str(TOWN)}}


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def every(slots):
    seen = []

    class Every:
        def __init__(self, context, speed=1.0):
            self.speed = speed

        def decide(self, observation):
            seen.append(observation.slot)
            return SetPoints({"Lift": self.speed * (observation.slot % slots == 0)})

    return Every, seen


def rewritten(kind):
    module = {"__name__": __name__}
    exec(module_of_class(kind, kind.__name__), module)
    return module[kind.__name__]


def test_the_very_class_runs_and_its_saved_run_does_not_need_it(tmp_path):
    (second, seen), (third, _) = every(2), every(3)
    results = [cosim.run(BASE, {"water.scheduler": {"name": kind, "speed": 1.0}}) for kind in (second, third)]
    assert seen == [0, 1, 2, 3]
    assert [(each.data["power_kw"] > 0).values.tolist() for each in results] == [[1, 0, 1, 0], [1, 0, 0, 1]]
    again = cosim.run(results[0].save(tmp_path / "saved"))
    assert again.summary["energy_kwh"] == results[0].summary["energy_kwh"] and seen == [0, 1, 2, 3]
    assert len(list(again.save(tmp_path / "again").glob("inputs/saved_*.py"))) == 1


def test_a_class_of_a_module_is_saved_with_what_it_imports(tmp_path, monkeypatch):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "own_speeds.py").write_text("SPEED = 0.0")
    (tmp_path / "code" / "own_idle.py").write_text(
        "from own_speeds import SPEED\nfrom water import SetPoints\n"
        "class Idle:\n def __init__(self, context): pass\n def decide(self, seen): return SetPoints({'Lift': SPEED})"
    )
    sys.path.append(str(tmp_path / "code"))
    folder = cosim.run(BASE, {"water.scheduler": __import__("own_idle").Idle}).save(tmp_path / "saved")
    (tmp_path / "code" / "own_speeds.py").write_text("SPEED = 1.0")
    (changed,) = reading_notices(load_scenario(folder))
    assert "own_speeds.py is used, and differs from the copy" in changed
    sys.path.remove(str(tmp_path / "code"))
    del sys.modules["own_idle"], sys.modules["own_speeds"]
    assert cosim.run(folder).summary["energy_kwh"] == 0
    assert sys.modules.pop("own_idle").__file__.startswith(str(folder)) and sys.modules.pop("own_speeds")


def test_a_module_with_the_name_of_one_of_our_packages_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "market.py").write_text("class Mine: pass")
    with pytest.raises(cosim.InputError, match=r"give .*market\.py another name"):
        load_scenario(BASE, {"water.scheduler": "market:Mine"})


def test_a_built_in_class_goes_by_its_name():
    assert load_scenario(BASE, {"water.scheduler": Lookahead}).water.scheduler.name == "lookahead"


def test_a_class_is_written_with_its_bases_helpers_and_values_as_they_are_now():
    weights, offset = np.array([[0.25, np.inf]], dtype=np.float32), 1

    @dataclass
    class Band:
        low: float = 0.5

        def holds(self, value):
            return value > self.low

    def doubled(value, more=offset):
        return 2 * value + more

    halved = lambda value: value * offset / 200  # noqa: E731

    class Base:
        factor = offset

        @staticmethod
        def floor(value):
            return math.floor(halved(2 * value))

    class Mine(Base):
        label = "a"

        @property
        def answer(self):
            return doubled(self.floor(2.5)) * self.factor, Band().holds(1), weights.tolist(), self.label, self.late

    offset, Mine.label, Mine.late = 100, "b", {"at": (1,)}
    assert rewritten(Mine)().answer == Mine().answer == (5, True, [[0.25, math.inf]], "b", {"at": (1,)})
    assert rewritten(type("Faster", (Mine,), {"factor": 3}))().answer[0] == 15


def test_a_class_that_cannot_be_written_runs_and_says_so():
    lock = threading.Lock()

    class Locked:
        def __init__(self, context):
            pass

        def decide(self, observation):
            with lock:
                return SetPoints({})

    notices = cosim.run(BASE, {"water.scheduler": Locked}).summary["notices"]
    assert [each for each in notices if "Locked is not saved with the result, because it uses `lock`" in each]
    unseen = {"__name__": "__main__"}
    exec("class Typed:\n def decide(self, seen): pass", unseen)
    with pytest.raises(NoSource, match="source of `Typed` cannot be found"):
        module_of_class(unseen["Typed"], "Typed")

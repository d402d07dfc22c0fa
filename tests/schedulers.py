"""Schedulers such as a user would write."""

import os
import signal
import time
from contextlib import suppress
from typing import ClassVar

import numpy as np

from water import SetPoints


class Scripted:
    """Goes round a list of set-points, one for each slot."""

    def __init__(self, context, script):
        self.script = script

    def decide(self, observation):
        return SetPoints(self.script[observation.slot % len(self.script)], step="=scripted")


class Failing:
    def __init__(self, context):
        pass

    def decide(self, observation):
        return SetPoints() if observation.slot < 2 else 1 / 0


def scripted(*script):
    return {"water.scheduler": {"name": "tests.schedulers:Scripted", "script": list(script)}}


class Watching:
    horizon_slots = 30
    seen: ClassVar = []

    def __init__(self, context):
        pass

    def decide(self, observation):
        self.seen.append(observation)
        return SetPoints()


class Interrupted(Failing):
    def decide(self, observation):
        raise KeyboardInterrupt


class Wandering:
    """Its decisions depend on all its earlier ones. The variable MISHAP, such as "SIGTERM 7", befalls it in a slot."""

    decided: ClassVar = []

    def __init__(self, context):
        self.pump, self.walk = context.pumps[0], 0.0

    def decide(self, observation):
        mishap, _, slot = os.environ.get("MISHAP", "").partition(" ")
        if slot == str(observation.slot):
            self.befall(mishap)
        self.decided.append(observation.slot)
        self.walk = (3.7 * self.walk + sum(observation.tank_level_m.values())) % 1
        return SetPoints({self.pump: np.float32(self.walk > 0.4).item()}, memo={"walk": np.float64(self.walk)})

    def befall(self, mishap):
        if mishap == "error":
            raise ValueError("bad luck")
        if mishap == "exit":
            raise SystemExit(0)
        if mishap == "swallowed":
            with suppress(BaseException):
                signal.raise_signal(signal.SIGINT)
        else:
            os.kill(os.getpid(), signal.Signals[mishap])
        while True:  # a decision that would never end
            time.sleep(0.01)


class Recalling(Wandering):
    def recall(self, observation, set_points):
        self.walk = set_points.memo["walk"]

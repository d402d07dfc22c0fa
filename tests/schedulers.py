"""Schedulers such as a user would write."""

from typing import ClassVar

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

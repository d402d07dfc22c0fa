"""Schedulers such as a user would write."""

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

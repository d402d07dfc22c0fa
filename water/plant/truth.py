"""The network as the plant has it, which may differ from the file that a scheduler is given."""

from dataclasses import replace

import numpy as np

from water.inp.ageing import with_roughness, with_worn_pumps
from water.inp.demands import with_noise
from water.network.model import Network
from water.network.timeline import Timeline
from water.plant.age import with_settled_age
from water.settings import WaterSettings

_STREAM = 2  # of the scenario's seed; the forecasts have the first
_MAX_DEVIATIONS = 3.0


def true_network(network: Network, timeline: Timeline, settings: WaterSettings, seed: int) -> Network:
    """All differences are written into its text, so that `replay.inp` has them too. Its own notices are added."""
    truth, errors = network, settings.plant
    for_demands, for_pipes = map(np.random.default_rng, np.random.SeedSequence([seed, _STREAM]).spawn(2))
    if errors.demand_noise:
        truth = with_noise(truth, timeline, errors.demand_noise, for_demands)
    if errors.roughness_error:
        deviations = for_pipes.standard_normal(len(network.links)).clip(-_MAX_DEVIATIONS, _MAX_DEVIATIONS)
        truth = with_roughness(truth, 1 + errors.roughness_error * deviations)
    if errors.pump_wear:
        left = np.full(len(network.pumps), 1 - errors.pump_wear)
        truth = with_worn_pumps(truth, left, left)
    if errors.step and errors.step < network.times.hydraulic_step_s:
        truth = replace(truth, times=replace(truth.times, hydraulic_step_s=errors.step))
    return with_settled_age(truth, timeline) if settings.tracks_age else truth

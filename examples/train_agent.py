"""Trains a linear policy in `PumpEnv` with NumPy alone, and sets it beside `rules` and `lookahead`.

python examples/train_agent.py [GENERATIONS]
"""

import sys

import numpy as np

import pumpflex

SCENARIO = {
    "version": 2,
    "duration": "24h",
    "slot": "1h",
    "water": {"network": "wntr:Net1"},
    "market": {"prices": {"00:00": 0.10, "06:00": 0.28, "10:00": 0.10, "17:00": 0.28, "21:00": 0.10}},
}
FEATURES = ("fill 2", "speed 9", "episode done", "time sine", "time cosine", "price +0")
POPULATION, ELITE = 24, 5


class Policy:
    """Runs the pump where a weighted sum of the features is positive."""

    def __init__(self, env: pumpflex.PumpEnv, weights: np.ndarray) -> None:
        self.columns = [env.observation_names.index(name) for name in FEATURES]
        self.weights = weights

    def act(self, observation: np.ndarray) -> list[int]:
        return [int(observation[self.columns] @ self.weights[1:] + self.weights[0] > 0)]


def episode(env: pumpflex.PumpEnv, weights: np.ndarray) -> tuple[float, list[int]]:
    """The sum of the rewards, and the pump's state in each slot."""
    policy, (observation, _) = Policy(env, weights), env.reset(seed=0)
    total, states, done = 0.0, [], False
    while not done:
        action = policy.act(observation)
        observation, reward, done, _, _ = env.step(action)
        total += reward
        states += action
    return total, states


def train(env: pumpflex.PumpEnv, generations: int) -> np.ndarray:
    """The cross-entropy method: each generation is drawn around the best of the last."""
    random = np.random.default_rng(0)
    elite = random.normal(size=(ELITE, 1 + len(FEATURES)))
    for _ in range(generations):
        drawn = random.normal(elite.mean(axis=0), elite.std(axis=0) + 0.2, (POPULATION, elite.shape[1]))
        candidates = np.vstack([elite[:1], drawn])
        elite = candidates[np.argsort([-episode(env, weights)[0] for weights in candidates])[:ELITE]]
    return elite[0]


def result_of(states: list[int]) -> pumpflex.Result:
    """The same day as a whole result, with its gain and its report."""
    with pumpflex.Simulation(SCENARIO) as simulation:
        simulation.reset()
        for state in states:
            simulation.step(pumpflex.SetPoints({"9": float(state)}))
        return simulation.result()


def main(generations: int = 20) -> None:
    env = pumpflex.PumpEnv(SCENARIO, horizon_slots=0)
    results = {
        "rules": pumpflex.run(SCENARIO),
        "agent": result_of(episode(env, train(env, generations))[1]),
        "lookahead": pumpflex.run(SCENARIO, {"water.scheduler": "lookahead"}),
    }
    print(f"{'':10} {'bill':>8} {'gain':>8} {'violations':>11}")
    for name, result in results.items():
        summary = result.summary
        print(f"{name:10} {summary['net_cost']:8.2f} {summary['gain']['total']:8.2f} {summary['violations']:11}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

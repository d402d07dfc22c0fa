"""Writes scenarios/frd16.inp, the stand-in for the FRD network: `python -m benchmarks.branched_stand_in`.

The counts, the source's and the highest tower's elevation, and the daily volumes are those of Bonvin et al.
All else follows from the tables and design rules here.
"""

import math
from itertools import groupby, product
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

SOURCE_M, WINTER_M3, SUMMER_M3 = 40, 6110, 13505
BUSIEST_WINTER_M3 = 9000

# junction: (upstream junction, length of the pipe in m)
FORKS = {
    "J1": ("S", 1800), "J2": ("J1", 2200), "J3": ("J1", 1500), "J4": ("J2", 2600), "J5": ("J2", 1700),
    "J6": ("J3", 2400), "J7": ("J3", 2000), "J8": ("J4", 2100), "J9": ("J4", 1400), "J10": ("J5", 1900),
    "J11": ("J6", 2300), "J12": ("J7", 1600), "J13": ("J8", 1800), "J14": ("J11", 1500), "J15": ("J12", 2500),
}  # fmt: skip
# tower: (upstream junction, length of the pipe in m, head when full in m, share of the demand in %)
TOWERS = {
    1: ("J5", 900, 96, 11), 2: ("J10", 1300, 108, 7), 3: ("J10", 2100, 101, 4), 4: ("J9", 800, 117, 9),
    5: ("J9", 1900, 112, 5), 6: ("J8", 1200, 122, 6), 7: ("J13", 1500, 131, 4), 8: ("J13", 2400, 119, 3),
    9: ("J6", 700, 88, 12), 10: ("J11", 1600, 104, 6), 11: ("J14", 1100, 125, 5), 12: ("J14", 2200, 114, 3),
    13: ("J7", 1000, 93, 10), 14: ("J12", 1400, 110, 7), 15: ("J15", 900, 121, 5), 16: ("J15", 2000, 106, 3),
}  # fmt: skip
# class: (pumps, shut-off head in m, best flow in m3/h, head there in m, best efficiency)
PUMPS = {"SMALL": (2, 150, 165, 123, 0.76), "LARGE": (4, 160, 330, 128, 0.78)}
PATTERNS = {
    "VILLAGE": (4, 3, 3, 3, 4, 6, 11, 16, 16, 14, 12, 12, 13, 12, 10, 9, 10, 12, 15, 16, 14, 11, 8, 6),
    "FARMS": (4, 4, 4, 4, 6, 12, 16, 15, 12, 11, 10, 10, 11, 11, 10, 11, 14, 16, 15, 12, 10, 9, 7, 6),
}
DIAMETERS_MM = (80, 100, 125, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700)
DESIGN_M_S, ROUGHNESS_MM, FRICTION_FACTOR = 1.0, 0.1, 0.02
VALVE_FACTOR = 1.7  # a valve's flow over the mean demand of the season's busiest day; the peak hour has 1.6
STORED_SHARE = 0.4  # of a summer day, between the emergency level and the top
HEIGHT_M, EMERGENCY_M = 5.0, 1.0
NIGHT_LEVELS_M, DAY_LEVELS_M = (4.5, 4.9), (1.1, 1.5)


def valve_m3h(tower: int, day_m3: float) -> float:
    return VALVE_FACTOR * day_m3 / 24 * TOWERS[tower][3] / 100


def way_to(tower: int) -> list[str]:
    nodes = [f"A{tower}", TOWERS[tower][0]]
    while nodes[-1] != "J1":
        nodes.append(FORKS[nodes[-1]][0])
    return nodes


def pipes() -> dict[str, tuple[str, int, int, float]]:
    """By downstream node: upstream node, length, diameter, and the flow with all valves open in summer."""
    sized = {}
    for node, (upstream, length_m) in (FORKS | {f"A{j}": row[:2] for j, row in TOWERS.items()}).items():
        flow_m3h = sum(valve_m3h(j, SUMMER_M3) for j in TOWERS if node in way_to(j))
        diameter_mm = next(each for each in DIAMETERS_MM if velocity_m_s(flow_m3h, each) <= DESIGN_M_S)
        sized[node] = (upstream, length_m, diameter_mm, flow_m3h)
    return sized


def velocity_m_s(flow_m3h: float, diameter_mm: float) -> float:
    return flow_m3h / 3600 / (math.pi / 4 * (diameter_mm / 1000) ** 2)


def pump_flow_m3h(name: str, head_m: float) -> float:
    _, shut_off_m, best_m3h, best_m, _ = PUMPS[name]
    return best_m3h * math.sqrt(max(shut_off_m - head_m, 0) / (shut_off_m - best_m))


def efficiency(name: str, flow_m3h: float) -> float:
    """Section 3.2 finds the power all but linear in the flow. This line puts the peak at the best flow."""
    _, shut_off_m, best_m3h, best_m, peak = PUMPS[name]
    share, droop = flow_m3h / best_m3h, shut_off_m / best_m - 1
    return peak * share * (1 + droop * (1 - share**2)) / (2 * droop + (1 - 2 * droop) * share)


def cheapest_pumps(flow_m3h: float) -> tuple[int, ...]:
    """Section 5.3.1: of the combinations that deliver a flow whichever valves are open, the one of least power."""
    loss_m = {
        node: FRICTION_FACTOR * length_m / (mm / 1000) * velocity_m_s(min(flow_m3h, most_m3h), mm) ** 2 / 19.62
        for node, (_, length_m, mm, most_m3h) in pipes().items()
    }
    needed_m = max(row[2] - SOURCE_M + sum(loss_m[node] for node in way_to(j)) for j, row in TOWERS.items())
    power = {}
    for counts in product(*(range(row[0] + 1) for row in PUMPS.values())):
        running = [name for name, count in zip(PUMPS, counts, strict=True) for _ in range(count)]

        def excess_m3h(head_m: float, running: list[str] = running) -> float:
            return sum(pump_flow_m3h(name, head_m) for name in running) - flow_m3h

        if excess_m3h(needed_m) >= 0:
            head_m = brentq(excess_m3h, needed_m, 200)
            flows = [(name, pump_flow_m3h(name, head_m)) for name in running]
            if all(flow > 0 for _, flow in flows):
                power[counts] = sum(flow * head_m / efficiency(name, flow) for name, flow in flows)
    return min(power, key=power.__getitem__)


def rule(name: str, premises: list[str], actions: list[str]) -> list[str]:
    return [f"RULE {name}", "IF " + "\n".join(premises), "THEN " + "\nAND ".join(actions), ""]


def switch(counts: tuple[int, ...]) -> list[str]:
    return [
        f"PUMP {name}{k + 1} STATUS IS {'OPEN' if k < count else 'CLOSED'}"
        for name, count in zip(PUMPS, counts, strict=True)
        for k in range(PUMPS[name][0])
    ]


def threshold_rules() -> list[str]:
    lines = []
    night = ["SYSTEM CLOCKTIME >= 10 PM", "OR SYSTEM CLOCKTIME < 6 AM"]
    day = ["SYSTEM CLOCKTIME >= 6 AM", "AND SYSTEM CLOCKTIME < 10 PM"]
    for j in TOWERS:
        opened, closed = f"VALVE V{j} SETTING IS {valve_m3h(j, BUSIEST_WINTER_M3):.1f}", f"VALVE V{j} STATUS IS CLOSED"
        for period, clock, (low_m, high_m) in (("NIGHT", night, NIGHT_LEVELS_M), ("DAY", day, DAY_LEVELS_M)):
            lines += rule(f"{period}-OPEN-{j}", [*clock, f"AND TANK T{j} LEVEL <= {low_m}"], [opened])
            lines += rule(f"{period}-CLOSE-{j}", [*clock, f"AND TANK T{j} LEVEL >= {high_m}"], [closed])
    all_shut = [f"{'AND ' * (j > 1)}VALVE V{j} STATUS IS CLOSED" for j in TOWERS]
    lines += [*rule("STOP", all_shut, switch((0, 0)))[:-1], "PRIORITY 2", ""]
    flows_m3h = range(10, round(VALVE_FACTOR * SUMMER_M3 / 24) + 20, 10)
    stages = [(counts, max(flows)) for counts, flows in groupby(flows_m3h, cheapest_pumps)]
    for k, (counts, top_m3h) in enumerate(stages):
        band = [f"LINK P-J1 FLOW > {stages[k - 1][1]}"] * (k > 0) + [f"LINK P-J1 FLOW <= {top_m3h}"] * (
            k < len(stages) - 1
        )
        lines += rule(f"STAGE-{k + 1}", ["\nAND ".join(band)], switch(counts))
    return lines


def sections() -> dict[str, list[str]]:
    junctions = [f"{node} {SOURCE_M}" for node in ("S", *FORKS)]
    links = [f"P-{node} {row[0]} {node} {row[1]} {row[2]} {ROUGHNESS_MM}" for node, row in pipes().items()]
    tanks, valves = [], []
    for j, (_, _, full_m, percent) in TOWERS.items():
        ground_m, diameter_mm = full_m - 35, pipes()[f"A{j}"][2]
        demand = f"{WINTER_M3 / 24 * percent / 100:.4f} {'VILLAGE' if percent > 4 else 'FARMS'}"
        junctions += [f"A{j} {ground_m}", f"B{j} {ground_m}", f"D{j} {ground_m - 5} {demand}"]
        area_m2 = STORED_SHARE * SUMMER_M3 * percent / 100 / (HEIGHT_M - EMERGENCY_M)
        tanks.append(f"T{j} {full_m - HEIGHT_M:g} {EMERGENCY_M} 0 {HEIGHT_M} {math.sqrt(4 * area_m2 / math.pi):.1f} 0")
        valves.append(f"V{j} A{j} B{j} {diameter_mm} FCV {valve_m3h(j, BUSIEST_WINTER_M3):.1f} 0")
        links.append(f"RISER{j} B{j} T{j} 35 {diameter_mm} {ROUGHNESS_MM} 0 CV")
        links.append(f"OUTLET{j} T{j} D{j} 300 {diameter_mm} {ROUGHNESS_MM}")
    pumps = {f"{name}{k + 1}": name for name, row in PUMPS.items() for k in range(row[0])}
    curves = []
    for name, (_, shut_off_m, best_m3h, best_m, _) in PUMPS.items():
        curves += [f"{name} {s * best_m3h:g} {shut_off_m - (shut_off_m - best_m) * s**2:g}" for s in (0, 1, 1.5)]
        flows = best_m3h * np.array([0.01, *np.arange(0.1, 1.75, 0.1)])
        curves += [f"{name}-EFFICIENCY {flow:g} {100 * efficiency(name, flow):.2f}" for flow in flows]
    return {
        "TITLE": [
            "A stand-in for the FRD network of Bonvin et al. on a winter day, under their threshold strategy.",
            "Written by benchmarks/branched_stand_in.py.",
        ],
        "JUNCTIONS": junctions,
        "RESERVOIRS": [f"R {SOURCE_M}"],
        "TANKS": tanks,
        "PIPES": links,
        "PUMPS": [f"{pump} R S HEAD {name}" for pump, name in pumps.items()],
        "VALVES": valves,
        "STATUS": [f"{pump} CLOSED" for pump in list(pumps)[4:]],
        "PATTERNS": [f"{name} " + " ".join(f"{each / 10:g}" for each in row) for name, row in PATTERNS.items()],
        "CURVES": curves,
        "ENERGY": [f"PUMP {pump} EFFIC {name}-EFFICIENCY" for pump, name in pumps.items()],
        "RULES": threshold_rules(),
        "TIMES": [
            "Duration 24:00",
            "Hydraulic Timestep 0:15",
            "Rule Timestep 0:01",
            "Pattern Timestep 1:00",
            "Pattern Start 22:00",
            "Start ClockTime 10 PM",
        ],
        "OPTIONS": ["Units CMH", "Headloss D-W", "Demand Multiplier 1"],
    }


def text() -> str:
    return "".join(f"[{name}]\n" + "\n".join(lines).rstrip() + "\n\n" for name, lines in sections().items()) + "[END]\n"


if __name__ == "__main__":
    (Path(__file__).parents[1] / "scenarios" / "frd16.inp").write_text(text())

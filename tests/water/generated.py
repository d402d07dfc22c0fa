"""Hypothesis strategies for small networks with every kind of link and logic.

    River -Lift-> A - Town - Gate -Throttle- Low (a tank)       Well -check-> Town
    Lake - B -Valve-> C -Inlet- High (a tank) -Outlet-> Town

The well serves the town when both tanks are empty, so that every step has a solution.
"""

from hypothesis import strategies as st

from water.inp.controls import clock_text

VALVE_SETTINGS = {"PRV": 52, "PSV": 66, "PBV": 12, "FCV": 15, "TCV": 300, "GPV": "Loss"}
LINKS = ("Lift", "Valve", "Throttle", "Inlet", "Outlet")
TANKS = ("Low", "High")
factors = st.lists(st.sampled_from([1.0, 0.0, 0.4, 1.7, 2.5]), min_size=2, max_size=7)
seconds = st.integers(0, 48).map(lambda k: k * 900) | st.integers(0, 43200)
clock_s = st.integers(0, 47).map(lambda k: k * 1800) | st.integers(0, 86399)


def states(link, kinds):
    """What a link can be set to, in the file's units."""
    if link == "Lift":
        return st.sampled_from([0.0, 1.0, 0.95, 1.1])
    if kinds.get(link, "GPV") == "GPV":
        return st.sampled_from(["closed", "open"])
    return st.sampled_from([0.0, "closed", "open", float(VALVE_SETTINGS[kinds[link]])])


@st.composite
def _conditions(draw):
    side = draw(st.sampled_from(["ABOVE", "BELOW"]))
    return draw(st.sampled_from(TANKS)), side, draw(st.sampled_from([0.63, 1.37, 2.71, 3.49]))


@st.composite
def _controls(draw, links, kinds):
    link = draw(st.sampled_from(links))
    when = draw(
        seconds.map(lambda time_s: f"AT TIME {clock_text(time_s)}")
        | clock_s.map(lambda time_s: f"AT CLOCKTIME {clock_text(time_s)}")
        | _conditions().map(lambda condition: "IF NODE {} {} {}".format(*condition))
    )
    return f"LINK {link} {draw(states(link, kinds))} {when}"


@st.composite
def _rules(draw, links, kinds):
    def action():
        link = draw(st.sampled_from(links))
        state = draw(states(link, kinds))
        return f"LINK {link} {'STATUS' if isinstance(state, str) else 'SETTING'} IS {state}"

    relations = st.sampled_from([">=", "<", "=", ">", "<="])
    premises = (
        st.tuples(relations, seconds.map(clock_text)).map(lambda words: "SYSTEM TIME {} {}".format(*words))
        | st.tuples(relations, clock_s.map(clock_text)).map(lambda words: "SYSTEM CLOCKTIME {} {}".format(*words))
        | _conditions().map(lambda condition: "TANK {} LEVEL {} {}".format(*condition))
    )
    joined = draw(st.sampled_from(["\nAND ", "\nOR "])).join(draw(st.lists(premises, min_size=1, max_size=2)))
    return f"IF {joined}\nTHEN {action()}" + (f"\nELSE {action()}" if draw(st.booleans()) else "")


@st.composite
def networks(draw):
    """The text of a file, and the kind of each of its valves."""

    def one_of(*values):
        return draw(st.sampled_from(values))

    def pattern(values):
        return " ".join(map(str, draw(values)))

    kinds = {"Valve": one_of(*VALVE_SETTINGS), "Throttle": one_of("TCV", "GPV")}
    setting = {link: "Loss" if kind == "GPV" else one_of(VALVE_SETTINGS[kind], 0) for link, kind in kinds.items()}
    has_check = draw(st.booleans())
    links = [link for link in LINKS if link != "Outlet" or not has_check]
    statuses = [f"{link} {draw(states(link, kinds))}" for link in draw(st.lists(st.sampled_from(links), max_size=2))]
    rules = [f"RULE {k}\n{rule}" for k, rule in enumerate(draw(st.lists(_rules(links, kinds), max_size=3)))]
    logic = "\n".join(
        ["[STATUS]", *statuses, "[CONTROLS]", *draw(st.lists(_controls(links, kinds), max_size=5)), "[RULES]", *rules]
    )
    text = f"""[JUNCTIONS]
A 0 0
Town 0 20 Use
Gate 0 0
B 0 0
C 0 0
[RESERVOIRS]
River 0
Lake 70
Well 30
[TANKS]
Low 40 {one_of(2, 0, 4, 3.9)} 0 4 {one_of(20, 9)} 0
High 47 {one_of(2, 0, 4, 0.1)} 0 4 {one_of(20, 9)} 0
[PIPES]
Main A Town 500 300 120 0
Riser Town Gate 400 200 120 0
Spare Well Town 300 200 120 0 CV
Feed Lake B 1500 150 120 0
Inlet C High 300 150 120 0
Outlet High Town 2000 150 120 0 {"CV" if has_check else ""}
[PUMPS]
Lift River A HEAD Head {one_of("", "", "PATTERN Speed")}
[VALVES]
Valve B C 150 {kinds["Valve"]} {setting["Valve"]} 20
Throttle Gate Low 200 {kinds["Throttle"]} {setting["Throttle"]} 20
[CURVES]
Head 40 48
Loss 0 0
Loss 50 8
[PATTERNS]
Use {pattern(factors)}
Speed {pattern(st.lists(st.sampled_from([1, 0, 0.95]), min_size=2, max_size=4))}
{logic}
[TIMES]
Duration 12:00
Hydraulic Timestep {one_of("1:00", "0:15", "0:25", "0:07")}
Pattern Timestep {one_of("1:00", "2:00", "0:30", "0:50")}
Pattern Start {one_of("0:00", "3:00", "0:30", "1:13")}
Report Timestep {one_of("1:00", "0:45", "6:00")}
Start ClockTime {one_of("12 AM", "7 AM", "9:30 PM")}
[OPTIONS]
Units LPS
Accuracy 0.00001
"""
    return text, kinds

"""Reads and edits the file's own control logic, and finds the links that follow pumps or tanks."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from water.epanet.inp_text import InpText, Line, join_words, number_in
from water.network.model import Interlock, Link, Setting, setting_unit
from water.units import Units

NOON_S = 43200
_UNIT_S = {"SEC": 1, "MIN": 60, "HOU": 3600, "DAY": 86400}


@dataclass
class Rule:
    """One rule of [RULES]: the indices of all its lines, and the lines of each clause."""

    indices: list[int] = field(default_factory=list)
    premises: list[Line] = field(default_factory=list)
    then: list[Line] = field(default_factory=list)
    otherwise: list[Line] = field(default_factory=list)


@dataclass(frozen=True)
class Action:
    """One thing that the file's logic does to a link. Actions with an equal `trigger` happen together."""

    link: str
    value: str
    trigger: tuple[str, ...]
    node: str | None = None
    """The node that a simple control watches."""

    @property
    def is_of_a_rule(self) -> bool:
        return self.trigger[-1] in ("THEN", "ELSE")


def rules_of(text: InpText) -> list[Rule]:
    rules: list[Rule] = []
    clause: list[Line] = []
    for line in text.section("RULES"):
        if line.says(0, "RULE") or not rules:
            rules.append(Rule())
        rule = rules[-1]
        rule.indices.append(line.index)
        for keyword, lines in (("IF", rule.premises), ("THEN", rule.then), ("ELSE", rule.otherwise)):
            if line.says(0, keyword):
                clause = lines
        if line.says(0, "IF", "THEN", "ELSE", "AND", "OR"):
            clause.append(line)
    return rules


def actions_of(text: InpText) -> list[Action]:
    actions = []
    for line in text.section("CONTROLS"):
        node = None if line.says(4, "TIME", "CLOCKTIME") else line.words[5]
        actions.append(Action(line.words[1], line.words[2].upper(), _trigger(line.words[3:]), node))
    for rule in rules_of(text):
        premises = _trigger(word for line in rule.premises for word in line.words)
        for branch, lines in (("THEN", rule.then), ("ELSE", rule.otherwise)):
            firsts: dict[str, Line] = {}  # EPANET drops a second action on one link
            for line in lines:
                firsts.setdefault(line.words[2], line)
            actions += [Action(link, line.words[-1].upper(), (*premises, branch)) for link, line in firsts.items()]
    return actions


def taken_over(text: InpText, links: Collection[str]) -> InpText:
    """The file without the controls, rule actions and speed patterns of `links`. All others stay."""
    dropped = [line.index for line in text.section("CONTROLS") if line.words[1] in links]
    edits: dict[int, str] = {}
    for line in text.section("PUMPS"):
        patterns = [k for k in range(3, len(line.words), 2) if line.says(k, "PATT")]
        if line.words[0] in links and patterns:
            kept = [word for k, word in enumerate(line.words) if k not in patterns and k - 1 not in patterns]
            edits[line.index] = " " + join_words(kept)
    for rule in rules_of(text):
        if all(line.words[2] in links for line in rule.then + rule.otherwise):
            dropped += rule.indices
            continue
        for keyword, lines in (("THEN", rule.then), ("ELSE", rule.otherwise)):
            staying = [line for line in lines if line.words[2] not in links]
            if staying:
                edits[staying[0].index] = join_words((keyword, *staying[0].words[1:]))
            elif keyword == "THEN":
                # A rule must have a THEN for its ELSE to run, and EPANET does nothing on this one.
                staying = lines[:1]
                edits[lines[0].index] = join_words(("THEN", *lines[0].words[1:3], "STATUS", "IS", "ACTIVE"))
            dropped += [line.index for line in lines if line not in staying]
    return text.replaced(edits).without(dropped)


def timer_controls(text: InpText) -> list[tuple[Line, int]]:
    """Controls that fire at an elapsed time, with that time in seconds."""
    return [(line, _seconds(line.words[5:])) for line in text.section("CONTROLS") if line.says(4, "TIME")]


def started_later(text: InpText, shift_s: int) -> InpText:
    """The file with its elapsed-time logic moved, for a run that starts `shift_s` after the file's clock."""
    if not shift_s:
        return text
    timers = timer_controls(text)
    passed = [line.index for line, time_s in timers if time_s < shift_s]
    edits = {
        line.index: join_words((*line.words[:5], elapsed_time(time_s - shift_s)))
        for line, time_s in timers
        if time_s >= shift_s
    }
    for rule in rules_of(text):
        for line in rule.premises:
            if line.says(1, "SYST") and line.says(2, "TIME"):
                moved_s = max(_seconds(line.words[4:]) - shift_s, 0)
                edits[line.index] = join_words((*line.words[:4], elapsed_time(moved_s)))
    return text.replaced(edits).without(passed)


def clock_text(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def elapsed_time(seconds: int) -> str:
    """A time for a control. EPANET truncates it to seconds, so that some h:mm:ss would fire a second early."""
    hours = seconds // 3600 + (seconds // 60 % 60) / 60 + (seconds % 60) / 3600
    return clock_text(seconds) if int(3600 * hours) == seconds else f"{(seconds + 0.25) / 3600:.6f}"


def setting_of(word: str, link: Link, units: Units) -> Setting | None:
    """What a control's word means for `link`."""
    if word.startswith("ACTIVE"):
        return None
    number = 1.0 if word.startswith("OPEN") else 0.0 if word.startswith("CLOSED") else float(word)
    if link.kind == "pump":
        return number
    if link.kind in ("pipe", "GPV") or word.startswith(("OPEN", "CLOSED")):
        return "open" if number else "closed"
    return number * setting_unit(link.kind, units)


def find_interlocks(actions: Sequence[Action], links: Sequence[Link], units: Units) -> tuple[Interlock, ...]:
    """Links that the file only ever switches at the moments when it starts or stops certain pumps."""
    by_id = {link.id: link for link in links}
    done: dict[str, dict[tuple[str, ...], Setting | None]] = defaultdict(dict)
    for action in actions:
        done[action.link][action.trigger] = setting_of(action.value, by_id[action.link], units)
    pumps = [link for link in done if by_id[link].kind == "pump"]
    interlocks = []
    for link in (link for link in done if link not in pumps):
        leaders, states = [], set()
        for pump in pumps:
            # Pairs of whether the pump runs and the link's setting: each of the one must go with one of the other.
            seen = {(bool(done[pump][when]), to) for when, to in done[link].items() if when in done[pump]}
            if len(seen) == len(dict(seen)) == len({to for _, to in seen}) == 2:
                leaders.append(pump)
                states |= seen
        follows_only = all(any(when in done[pump] for pump in leaders) for when in done[link])
        running, stopped = dict(states).get(True), dict(states).get(False)
        if follows_only and len(states) == 2 and running is not None and stopped is not None:
            interlocks.append(Interlock(link, tuple(leaders), running, stopped))
    return tuple(interlocks)


def find_level_switches(
    actions: Sequence[Action], links: Sequence[Link], tanks: Collection[str], units: Units
) -> dict[str, Setting]:
    """Pipes and valves that simple controls move between shut and one other setting, by the levels of tanks."""
    switches: dict[str, Setting] = {}
    named = {action.link for action in actions}
    for link in (link for link in links if link.kind != "pump" and link.id in named):
        own = [action for action in actions if action.link == link.id]
        settings = {setting_of(action.value, link, units) for action in own}
        if all(action.node in tanks for action in own) and len(settings) == 2 and "closed" in settings:
            opened = next(setting for setting in settings if setting != "closed")
            switches[link.id] = "open" if opened is None else opened
    return switches


def _trigger(words: Iterable[str]) -> tuple[str, ...]:
    """The same for words that differ only in case, or in how a number is written."""
    return tuple(word.upper() if (number := number_in(word)) is None else repr(number) for word in words)


def _seconds(words: tuple[str, ...]) -> int:
    parts = [float(part or 0) for part in words[0].split(":")]
    unit = words[1].upper()[:3] if len(words) > 1 else "HOU"
    seconds = sum(part * _UNIT_S.get(unit, 3600) / 60**k for k, part in enumerate(parts))
    if unit in ("AM", "PM"):
        seconds = seconds % NOON_S + (NOON_S if unit == "PM" else 0)
    return round(seconds)

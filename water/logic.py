"""What the file's control logic says about its links: which follow pumps, and which follow tanks."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from water.controls import Action
from water.network import Link, Setting, Tie, setting_unit
from water.units import Units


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


def find_ties(actions: Sequence[Action], links: Sequence[Link], units: Units) -> tuple[Tie, ...]:
    """Links that the file only ever switches at the moments when it starts or stops certain pumps."""
    by_id = {link.id: link for link in links}
    done: dict[str, dict[tuple[str, ...], Setting | None]] = defaultdict(dict)
    for action in actions:
        done[action.link][action.trigger] = setting_of(action.value, by_id[action.link], units)
    pumps = [link for link in done if by_id[link].kind == "pump"]
    ties = []
    for link in (link for link in done if link not in pumps):
        leaders, states = [], set()
        for pump in pumps:
            seen = {(bool(done[pump][when]), to) for when, to in done[link].items() if when in done[pump]}
            if len(seen) == len(dict(seen)) == len({to for _, to in seen}) == 2:
                leaders.append(pump)
                states |= seen
        follows_only = all(any(when in done[pump] for pump in leaders) for when in done[link])
        running, stopped = dict(states).get(True), dict(states).get(False)
        if follows_only and len(states) == 2 and running is not None and stopped is not None:
            ties.append(Tie(link, tuple(leaders), running, stopped))
    return tuple(ties)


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

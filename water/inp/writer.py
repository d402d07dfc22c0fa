"""Writes the EPANET file of a run. The plant runs it, and with the set-points added it is `replay.inp`."""

from collections.abc import Collection, Mapping, Sequence

from water.epanet.inp_text import InpText, join_words
from water.inp.controls import NOON_S, clock_text, elapsed_time, started_later, taken_over
from water.names import unused_names
from water.network.model import Network, Setting, file_value
from water.network.timeline import DAY_S, Timeline

Command = tuple[int, str, Setting]
"""At this second, this link got this setting."""


def run_text(network: Network, timeline: Timeline, links: Collection[str], moved: Mapping[str, Setting]) -> InpText:
    """The user's file on the run's clock, without its own control of `links`, and with the `moved` links set anew."""
    text = started_later(taken_over(network.text, links), timeline.shift_s(network))
    statuses = [
        " " + join_words((link, state.upper() if isinstance(state, str) else repr(file_value(network, link, state))))
        for link, state in moved.items()
    ]
    if statuses:
        text = text.with_section("STATUS", [";As the file's controls leave them by the start of the run", *statuses])
    step_s, clock_s = timeline.step_s(network), timeline.start_clock_s
    twelve_hour_s = (clock_s - 3600) % NOON_S + 3600
    times = [
        f" Duration            {clock_text(timeline.duration_s)}",
        f" Hydraulic Timestep  {clock_text(step_s)}",
        f" Quality Timestep    {clock_text(min(network.times.quality_step_s, step_s))}",
        f" Pattern Timestep    {clock_text(network.times.pattern_step_s)}",
        f" Pattern Start       {clock_text(timeline.pattern_start_s(network))}",
        f" Report Timestep     {clock_text(timeline.report_step_s(network))}",
        f" Start ClockTime     {clock_text(twelve_hour_s)} {'AM' if clock_s < NOON_S else 'PM'}",
    ]
    if step_s < 10:  # EPANET's default, a tenth of the step, would be zero, and it divides by that
        times.append(" Rule Timestep       0:00:01")
    replaced = [line.index for line in text.section("TIMES") if not line.says(0, "RULE")]
    options = [f" Trials  {network.trials}"]
    replaced += [line.index for line in text.section("OPTIONS") if line.says(0, "TRIAL")]
    unbalanced = [line for line in text.section("OPTIONS") if line.says(0, "UNBA")]
    if not unbalanced or unbalanced[-1].says(1, "STOP"):
        # The plant counts a step that does not converge and goes on.
        options.append(" Unbalanced  Continue 10")
        replaced += [line.index for line in unbalanced]
    return text.without(replaced).extended("TIMES", times).extended("OPTIONS", options)


def control_word(network: Network, link: str, setting: Setting) -> str:
    if isinstance(setting, str):
        return setting.upper()
    if network.link(link).kind == "pump" and setting in (0, 1):
        return "OPEN" if setting else "CLOSED"
    return repr(file_value(network, link, setting))


def replay_text(
    network: Network, timeline: Timeline, commands: Sequence[Command], moved: Mapping[str, Setting]
) -> InpText:
    """`run_text` with the commands as timed controls."""
    driven = {link for _, link, _ in commands}
    text = run_text(network, timeline, driven, moved)
    controls = []
    for time_s, link, setting in commands:
        if setting == "closed" and link in network.tank_links:
            # EPANET drops a CLOSED for a link that a full or empty tank has shut for the moment.
            controls.append(_control(link, "OPEN", "TIME", time_s))
        controls.append(_control(link, control_word(network, link, setting), "TIME", time_s))
    if controls:
        text = text.extended("CONTROLS", [";Set-points applied by pumpflex", *controls])
    return _with_stops(text, network, timeline, driven)


def _control(link: str, word: str, clock: str, time_s: int) -> str:
    return " " + join_words(("LINK", link, word, "AT", clock, elapsed_time(time_s)))


def _with_stops(text: InpText, network: Network, timeline: Timeline, driven: Collection[str]) -> InpText:
    """Makes plain EPANET end a step wherever the plant does. A pipe that is switched and switched back does that."""
    stops = _missed_stops(network, timeline)
    if not stops:
        return text
    taken = {*network.controlled, *network.tank_links, *driven}
    pipe = next((link for link in network.links if link.kind == "pipe" and link.id not in taken), None)
    if pipe:
        name, is_open = pipe.id, pipe.initial == "open"
    else:
        defined = {*network.link_index, *(line.words[0] for line in text.section("PIPES"))}
        name, is_open = next(unused_names("stops", defined)), False
        ends = (network.nodes[network.links[0].start].id, network.nodes[network.links[0].end].id)
        text = text.with_section("PIPES", [" " + join_words((name, *ends, "1", "100", "1", "0", "CLOSED"))])
    words = ("CLOSED", "OPEN") if is_open else ("OPEN", "CLOSED")
    controls = [_control(name, word, clock, time_s) for clock, time_s in stops for word in words]
    return text.with_section("CONTROLS", [";Each pair changes nothing, and only ends a hydraulic step", *controls])


def _missed_stops(network: Network, timeline: Timeline) -> list[tuple[str, int]]:
    """Where the plant ends a step and plain EPANET would not, as the times of controls."""
    if timeline.file_steps:
        return [] if timeline.ends_with_a_file_step(network) else [("TIME", timeline.duration_s)]
    step_s, start_s = network.times.pattern_step_s, timeline.pattern_start_s(network)
    if not start_s:
        return []
    report_step_s, first_s = timeline.report_step_s(network), -start_s % step_s
    if DAY_S % step_s or DAY_S % report_step_s:
        return [("TIME", time_s) for time_s in range(first_s, timeline.duration_s, step_s) if time_s % report_step_s]
    daily_s = (time_s for time_s in range(first_s, min(DAY_S, timeline.duration_s), step_s) if time_s % report_step_s)
    return [("CLOCKTIME", (timeline.start_clock_s + time_s) % DAY_S) for time_s in daily_s]

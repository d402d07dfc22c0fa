"""Writes the EPANET file of a run. The plant runs it, and with the set-points added it is `replay.inp`."""

from collections.abc import Collection, Sequence

from water.controls import clock_text, elapsed_time, started_later, taken_over
from water.inp import InpText, join_words
from water.network import Network, Setting, setting_unit
from water.timeline import Timeline

Command = tuple[int, str, Setting]
"""At this second, this link got this setting."""


def run_text(network: Network, timeline: Timeline, links: Collection[str]) -> InpText:
    """The user's file on the run's clock, without its own control of `links`."""
    shift_s = timeline.shift_s(network)
    text = started_later(taken_over(network.text, links), shift_s)
    step_s, clock_s = timeline.step_s(network), timeline.start_clock_s
    twelve_hour_s = clock_s % 43200 + (43200 if clock_s % 43200 < 3600 else 0)
    times = [
        f" Duration            {clock_text(timeline.duration_s)}",
        f" Hydraulic Timestep  {clock_text(step_s)}",
        f" Quality Timestep    {clock_text(min(network.times.quality_step_s, step_s))}",
        f" Pattern Timestep    {clock_text(network.times.pattern_step_s)}",
        f" Pattern Start       {clock_text(network.times.pattern_start_s + shift_s)}",
        f" Report Timestep     {clock_text(timeline.report_step_s(network))}",
        f" Start ClockTime     {clock_text(twelve_hour_s)} {'AM' if clock_s < 43200 else 'PM'}",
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


def file_value(network: Network, link: str, setting: float) -> float:
    """A setting in the file's units, rounded as `replay_text` writes it, so that plant and replay agree."""
    return float(f"{setting / setting_unit(network.links[network.link_index[link]].kind, network.units):.8g}")


def control_word(network: Network, link: str, setting: Setting) -> str:
    if isinstance(setting, str):
        return setting.upper()
    if network.links[network.link_index[link]].kind == "pump" and setting in (0, 1):
        return "OPEN" if setting else "CLOSED"
    return repr(file_value(network, link, setting))


def replay_text(network: Network, timeline: Timeline, commands: Sequence[Command]) -> InpText:
    controls = [
        " " + join_words(("LINK", link, control_word(network, link, setting), "AT", "TIME", elapsed_time(time_s)))
        for time_s, link, setting in commands
    ]
    text = run_text(network, timeline, {link for _, link, _ in commands})
    return text.extended("CONTROLS", [";Set-points applied by pumpflex", *controls]) if controls else text

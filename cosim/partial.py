"""What is left of a run that stopped early: its finished slots, beside the same slots of the baseline."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace

import numpy as np

from cosim.errors import InputError, Interrupted, RunError
from cosim.results.result import Result
from cosim.results.trace import Trace
from cosim.scenario.times import duration_text
from cosim.study import Study
from water.settings import SchedulerChoice

MakeResult = Callable[[Study, Trace, Trace], Result]
"""From a study, the pass under its scheduler, and that under `rules`."""


@contextmanager
def keeping_finished_slots(study: Study, passes: Sequence[Trace], make_result: MakeResult) -> Iterator[None]:
    """Gives an error its `partial`. By then `passes` holds those that have finished a slot, the baseline first."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        stop = _as_stop(interrupt)
        stop.partial = _partial(study, passes, str(stop), make_result) if passes else None
        raise stop from None
    except (InputError, RunError) as error:
        # A scheduler that fails before its first slot has done no work, and nobody asked for the baseline alone.
        if passes and (len(passes) > 1 or len(passes[0].logs) < study.timeline.slots):
            error.partial = _partial(study, passes, str(error), make_result)
        raise


def whole_result(study: Study, chosen: Trace, baseline: Trace, make_result: MakeResult) -> Result:
    """An interrupt that comes after the last slot carries the whole result."""
    try:
        return make_result(study, chosen, baseline)
    except KeyboardInterrupt as interrupt:
        stop = _as_stop(interrupt)
        stop.partial = make_result(study, chosen, baseline)
        raise stop from None


def _as_stop(interrupt: KeyboardInterrupt) -> Interrupted:
    stop = interrupt if isinstance(interrupt, Interrupted) else Interrupted("stopped by Ctrl-C")
    return stop.with_traceback(interrupt.__traceback__)


def _partial(study: Study, passes: Sequence[Trace], reason: str, make_result: MakeResult) -> Result:
    chosen, wanted, planned = passes[-1], study.scenario.water.scheduler.name, study.timeline.slots
    slots, only_baseline = len(chosen.logs), len(passes) == 1 and wanted != "rules"
    baseline = replace(passes[0], logs=passes[0].logs[:slots]) if len(passes) > 1 else chosen
    result = make_result(_first(study, slots, under_rules=only_baseline), chosen, baseline)
    done, whole = (duration_text(count * study.timeline.slot_s) for count in (slots, planned))
    notice = f"This result is partial: {slots:,} of {planned:,} slots ({done} of {whole}). Reason: {reason}."
    if only_baseline:
        notice += f" It is that of the baseline, `rules`; {wanted} had not finished a slot."
    elif slots == planned:
        notice += " A further pass that its contracts need was not finished."
    result.summary["partial"] = {"reason": reason, "slots_planned": planned}
    result.summary["notices"].insert(0, notice)
    result.data.attrs |= {"partial": reason, "slots_planned": planned}
    return result


def _first(study: Study, slots: int, *, under_rules: bool) -> Study:
    """The study as if it had been set up for its first slots. Each of its arrays goes by slot or by edge."""
    scenario, cut = study.scenario, study.timeline.slots - slots
    if under_rules:
        water = scenario.water.model_copy(update={"scheduler": SchedulerChoice(name="rules")})
        scenario = scenario.model_copy(update={"water": water})
    values = {each.name: getattr(study, each.name) for each in fields(study)}
    arrays = {name: value[: len(value) - cut] for name, value in values.items() if isinstance(value, np.ndarray)}
    timeline, calendar = replace(study.timeline, slots=slots), replace(study.calendar, edges=study.edges[: slots + 1])
    return replace(study, scenario=scenario, timeline=timeline, calendar=calendar, **arrays)  # type: ignore[arg-type]

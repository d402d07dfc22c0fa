"""The operating envelopes that a utility was given, beside what its meters read at each bus."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.case.case import Case
from cosim.simulation.trace import Trace
from water.planning.envelope import Envelope

_SLACK_KW, _SLACK_SHARE = 0.05, 0.001  # a plan that sits on its limit is metered a hair above or below it


def envelope_of(trace: Trace) -> Envelope | None:
    """Over all slots. None under `signal` coordination."""
    if (first := trace.logs[0].envelope) is None:
        return None
    surplus_kw, limit_kw = (trace.column(f"envelope.{name}")[:, 0] for name in ("surplus_kw", "import_limit_kw"))
    return replace(first, surplus_kw=surplus_kw, import_limit_kw=limit_kw)


def has_import_limits(case: Case) -> bool:
    """Under `joint` they are shown, but the planner keeps the grid's limits themselves."""
    return case.scenario.grid is not None and case.scenario.grid.coordination == "local"


def over_the_limit(envelope: Envelope, trace: Trace) -> NDArray[np.bool_]:
    """By slot and bus."""
    return envelope.excess_kw(trace.column("record.power_kw")) > _SLACK_KW + _SLACK_SHARE * envelope.import_limit_kw


def import_limit_figures(case: Case, trace: Trace) -> dict[str, Any]:
    """The summary's keys."""
    if not has_import_limits(case) or (envelope := envelope_of(trace)) is None:
        return {}
    is_over, details = over_the_limit(envelope, trace), []
    excess_kw = np.where(is_over, envelope.excess_kw(trace.column("record.power_kw")), 0.0)
    for k in np.flatnonzero(is_over.any(axis=0)):
        worst = excess_kw[:, k].argmax()
        details.append(
            {
                "bus": envelope.buses[k],
                "slots": int(is_over[:, k].sum()),
                "first": case.edges[is_over[:, k].argmax()].tz_convert(case.scenario.timezone).isoformat(),
                "worst_kw": float(envelope.import_limit_kw[worst, k] + excess_kw[worst, k]),
                "limit_kw": float(envelope.import_limit_kw[worst, k]),
                "excess_kwh": float(excess_kw[:, k].sum()) * case.timeline.slot_h,
            }
        )
    return {"import_limit_violations": int(is_over.sum()), "import_limit_details": details}

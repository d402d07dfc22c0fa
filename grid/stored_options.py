"""What the power-flow options stored in a grid, its `user_pf_options`, mean for its elements and for the solver."""

from typing import Any

import numpy as np

from grid.arrays import Floats
from grid.errors import GridInputError

_CONTROLLED = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar")


def take_power_limits(net: Any) -> Floats:
    """The lowest and highest kW and kvar of each load, static generator and generator, before its scaling.

    From here on the caller enforces them, so that power beyond them counts as neither available nor curtailed.
    """
    options = net.user_pf_options
    enforced = [("sgen", "p_mw"), ("gen", "p_mw")] if options.pop("enforce_p_lims", False) else []
    if options.get("enforce_q_lims"):
        enforced.append(("sgen", "q_mvar"))

    def bounds(side: str, quantity: str) -> Floats:
        name, unbounded = f"{side}_{quantity}", np.inf if side == "max" else -np.inf
        by_table = {table: np.full(len(net[table]), unbounded) for table in ("load", "sgen", "gen")}
        for table in by_table:
            if (table, quantity) in enforced and name in net[table]:
                by_table[table] = 1000 * net[table].pop(name).astype(float).fillna(unbounded).to_numpy()
        return np.concatenate(list(by_table.values()))

    return np.array([[bounds(side, "p_mw"), bounds(side, "q_mvar")] for side in ("min", "max")])


def take_voltage_dependence(net: Any) -> Floats:
    """The constant-current and constant-impedance shares of each load's P and Q.

    From here on the caller applies them. pandapower would apply their plain mean to all that is at a bus.
    """
    names = [f"const_{kind}_{power}_percent" for kind in "iz" for power in "pq"]
    percent = net.load.reindex(columns=names).astype(float).fillna(0).to_numpy().T.reshape(2, 2, -1)
    if not net.user_pf_options.get("voltage_depend_loads", True):
        percent = np.zeros_like(percent)
    net.user_pf_options["voltage_depend_loads"] = False
    if len(wrong := net.load.index[(percent.sum(axis=0) > 100 + 1e-9).any(axis=0)]):
        raise GridInputError(f"grid.network: load {wrong[0]} is over 100 % constant current and impedance together")
    return percent / 100


def beyond_admittances(net: Any) -> str | None:
    """Why the admittances and one slack do not tell how this grid answers a change of power, if they do not."""
    if net.user_pf_options.get("distributed_slack"):
        return "its slack is distributed"
    if any(table in net and net[table]["in_service"].any() for table in _CONTROLLED):
        return "it has FACTS devices or converters"
    return None


def needs_runpp(net: Any) -> str | None:
    """Why only `runpp` will do, though sample load cases might not show it."""
    options = net.user_pf_options
    if options.get("enforce_q_lims") and len(net.gen) + len(net.dcline):
        return "its generators keep reactive limits"
    if options.get("trafo_loading") == "power" and len(net.trafo) + len(net.trafo3w):
        return "its transformers' loading goes by power"
    return beyond_admittances(net)


def unused_options(options: dict[str, Any], net: Any) -> list[str]:
    """A notice for each of a file's `options` that would change the physics, but is not used."""
    notices = []
    if options.get("tdpf"):
        notices.append("the option tdpf is not used, so the lines' resistance does not follow their current")
    curves = (net[table].get("reactive_capability_curve") for table in ("sgen", "gen"))
    if options.get("enforce_q_lims") and any(each is not None and each.eq(True).any() for each in curves):
        notices.append("reactive capability curves are not used; min_q_mvar and max_q_mvar are the limits")
    return notices

"""Loads a pandapower grid: from SimBench, from pandapower's own collection, or from the user's file."""

import inspect
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandapower as pp

from grid.errors import GridInputError
from grid.files.mending import mend
from grid.files.reader import GuessEncoding, quiet_pandapower, read_grid_file
from grid.simbench_cache import YearOfProfiles, load_simbench


def load_grid(
    source: str, guess_encoding: GuessEncoding = lambda raw: "cp1252"
) -> tuple[Any, YearOfProfiles | None, list[str]]:
    """The grid, its own profiles if it has any, and what the user should know about it."""
    if source.startswith("simbench:"):
        return (*load_simbench(source.removeprefix("simbench:")), [])
    if source.startswith("pandapower:"):
        with quiet_pandapower():
            net = _built_in(source.removeprefix("pandapower:"))
            return net, None, [f"{source}: {notice}." for notice in mend(net)]
    net, notices = read_grid_file(Path(source), guess_encoding)
    return net, None, notices


def _built_in(name: str) -> Any:
    import pandapower.networks

    makers = {key: maker for key, maker in vars(pandapower.networks).items() if _needs_no_argument(maker)}
    maker = makers.get(name) or makers.get(f"create_{name}")
    if maker is None:
        near = get_close_matches(name, list(makers), 3) or ["mv_oberrhein", "case33bw"]
        raise GridInputError(f"grid.network: pandapower has no network {name!r}; try {', '.join(near)}")
    # The CIGRE medium-voltage grid has no generators unless they are asked for.
    options = {"with_der": "pv_wind"} if "with_der" in inspect.signature(maker).parameters else {}
    net = maker(**options)
    if not isinstance(net, pp.pandapowerNet):
        raise GridInputError(f"grid.network: pandapower's {name!r} is not a network")
    return net


def _needs_no_argument(maker: Any) -> bool:
    if not inspect.isfunction(maker) or not maker.__module__.startswith("pandapower.networks"):
        return False
    parameters = inspect.signature(maker).parameters.values()
    return all(each.default is not each.empty or each.kind is each.VAR_KEYWORD for each in parameters)

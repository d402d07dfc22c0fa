"""The schedulers of a comparison, and what became of each."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from cosim.errors import InputError
from cosim.parallel.bundle import Packer, Parcel
from cosim.scenario.loading import Source, load_scenario
from cosim.studies.values import parse_values
from water.schedulers.registry import BUILT_IN

MAX_SCHEDULERS = 100


@dataclass(eq=False)
class Entrant:
    name: str
    """The scheduler's, with a number after it from its second entry on."""
    options: dict[str, Any]
    """Those given in the list of schedulers."""
    parcel: Parcel
    status: Literal["finished", "unfit", "failed", "pending"] = "pending"
    reason: str | None = None
    summary: dict[str, Any] | None = None
    """Of a finished run."""
    saved: bool = False

    @property
    def folder(self) -> str:
        return re.sub(r"[^\w.-]", ".", self.name)


def summaries(entrants: Sequence[Entrant]) -> dict[str, dict[str, Any]]:
    """Of those that finished."""
    return {each.name: each.summary for each in entrants if each.summary}


def entrants_of(source: Source, fixed: Mapping[str, Any], listed: str | None) -> list[Entrant]:
    """`rules` comes first. The scenario's own options hold for its own scheduler, and for no other."""
    own = load_scenario(source, fixed).water.scheduler.model_dump(mode="json")
    wanted = (
        [{"name": name} for name in dict.fromkeys([*BUILT_IN, own["name"]])] if listed is None else _choices(listed)
    )
    shared = {key: value for key, value in fixed.items() if not f"{key}.".startswith("water.scheduler.")}
    packer, entries, entrants, faults = Packer(), Counter[str](), [], []
    for choice in [{"name": "rules"}, *(each for each in wanted if each != {"name": "rules"})]:
        name, options = choice["name"], {key: value for key, value in choice.items() if key != "name"}
        try:
            scenario = load_scenario(
                source, shared | {"water.scheduler": own | choice if name == own["name"] else choice}
            )
        except InputError as error:
            faults.append(f"--schedulers {name}: {error}")
            continue
        entries[name] += 1
        entrants.append(Entrant(name + f"-{entries[name]}" * (entries[name] > 1), options, packer.pack(scenario)))
    if faults:
        raise InputError("\n".join(faults))
    return entrants


def _choices(listed: str) -> list[dict[str, Any]]:
    choices = []
    for label, value in parse_values(listed, "--schedulers", MAX_SCHEDULERS):
        choices.append(choice := value if isinstance(value, dict) else {"name": label})
        if not isinstance(choice.get("name"), str):
            raise InputError(f"--schedulers: {label} has no name; write it as {{name: lookahead, horizon_h: 24}}")
    return choices

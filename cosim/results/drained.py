"""Tanks that a run leaves low where no limit stands in its way."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from water.arrays import Floats

# Shares of a tank's range.
_FAR_BELOW = 0.2
_NEARLY_EMPTY = 0.1
UPGRADE_STEP = (
    "Scenario version 1 asks for no reserve and no refill. For both, set `version: 2`, and delete any "
    "`final_level_m: free`."
)


@dataclass(frozen=True, eq=False)
class TankTerms:
    """What a scenario asks of its tanks."""

    version: int
    limits: Mapping[str, Any]
    """Its `water.limits`."""
    bottom_m: Floats
    """By tank, the level at which it is empty."""

    def states_reserve(self, tank: str) -> bool:
        level_m = self.limits.get("tank_min_m", {})
        return tank in level_m if isinstance(level_m, Mapping) else level_m not in ("auto", 0)

    def asks_refill(self, tank: str) -> bool:
        level_m = self.limits.get("final_level_m", "free")
        if isinstance(level_m, Mapping):
            return tank in level_m or self.version >= 2
        return level_m != "free"


def drained_tanks(data: xr.Dataset, summary: Mapping[str, Any], terms: TankTerms) -> list[dict[str, str]]:
    """For the summary: `tank`, `kind` and `text`, with one entry for a tank at most."""
    named = {each["element"] for each in summary["violation_details"] if each["kind"] in ("tank_low", "tank_empty")}
    return [
        {"tank": tank, "kind": kind, "text": text}
        for tank, kind, text in _findings(data, terms)
        if kind == "ends_low" or tank not in named
    ]


def drained_notices(drained: list[dict[str, str]], version: int) -> list[str]:
    """Each finding, and the step that prevents them."""
    notices = [each["text"] for each in drained]
    if version < 2 and any(each["kind"] != "low_under_rules" for each in drained):
        notices.append(UPGRADE_STEP)
    return notices


def _findings(data: xr.Dataset, terms: TankTerms) -> Iterator[tuple[str, str, str]]:
    for k, tank in enumerate(map(str, data["tank"].values)):
        ours_m, theirs_m = (data[name].values[:, k] for name in ("tank_level_end_m", "rules_tank_level_end_m"))
        range_m = float(data["tank_max_m"][k]) - terms.bottom_m[k]
        if range_m <= 0:
            continue
        if theirs_m[-1] - ours_m[-1] > _FAR_BELOW * range_m and not terms.asks_refill(tank):
            against = f"far below the {theirs_m[-1]:z.2f} m at which it ends under rules"
            yield tank, "ends_low", f"Tank {tank} ends at {ours_m[-1]:z.2f} m, {against}."
        elif ours_m.min() < terms.bottom_m[k] + _NEARLY_EMPTY * range_m and not terms.states_reserve(tank):
            text = f"Tank {tank} is nearly empty at its lowest, {ours_m.min():z.2f} m"
            if theirs_m.min() - ours_m.min() > _NEARLY_EMPTY * range_m:
                yield tank, "drawn_low", f"{text}, where rules keeps {theirs_m.min():z.2f} m."
            else:
                yield tank, "low_under_rules", f"{text}; the network's own rules let it fall that low."

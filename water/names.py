"""Checks that the IDs in a scenario exist in the network."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

from water.errors import WaterInputError


def require_known(named: Iterable[str], known: Collection[str], what: str, key: str) -> None:
    for name in named:
        if name not in known:
            near = get_close_matches(name, list(known), 1)
            listed = ", ".join(list(known)[:12]) + (", ..." if len(known) > 12 else "")
            hint = f"did you mean {near[0]!r}?" if near else f"there are: {listed or 'none'}"
            raise WaterInputError(f"{key}: there is no {what} {name!r}; {hint}")

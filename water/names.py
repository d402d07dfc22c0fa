"""Checks that a network has what a scenario names, and lists IDs in messages."""

import unicodedata
from collections.abc import Collection, Iterable
from difflib import get_close_matches

from water.errors import WaterInputError


def require_known(named: Iterable[str], known: Collection[str], what: str, key: str) -> None:
    for name in named:
        if name not in known:
            alike = [each for each in known if _plain(each) == _plain(name)]
            near = alike or get_close_matches(name[:100], list(known), 1)
            listed = ", ".join(list(known)[:12]) + (", ..." if len(known) > 12 else "")
            hint = f"did you mean {near[0]!r}?" if near else f"there are: {listed or 'none'}"
            if near and unicodedata.normalize("NFKC", near[0]) == unicodedata.normalize("NFKC", name):
                hint += f" It looks alike, but is stored as {near[0]!a}"
            raise WaterInputError(f"{key}: there is no {what} {name!r}; {hint}")


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().lstrip("0")


def first_few(names: Iterable[str], most: int = 3) -> str:
    """Each name once, and a count of those past `most`."""
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:most]) + (f" and {len(distinct) - most} more" if len(distinct) > most else "")

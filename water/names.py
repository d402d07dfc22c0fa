"""IDs: checks that those in a scenario exist, lists them in messages, and makes new ones."""

import unicodedata
from collections.abc import Collection, Iterable, Iterator
from difflib import get_close_matches
from itertools import count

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


def first_few(names: Iterable[str], limit: int = 3) -> str:
    """Each name once, and a count of those past `limit`."""
    distinct = list(dict.fromkeys(names))
    listed = ", ".join(distinct[:limit])
    return f"{listed} and {len(distinct) - limit} more" if len(distinct) > limit else listed


def unused_names(stem: str, taken: Collection[str]) -> Iterator[str]:
    return (name for number in count(1) if (name := f"{stem}{number}") not in taken)


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().lstrip("0")

"""Words the errors and notices about one file."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from cosim.errors import InputError
from cosim.series.source import SeriesFile


@dataclass(frozen=True)
class Origin:
    """A file, the scenario key that named it, and what has been noted while reading it."""

    source: SeriesFile
    key: str
    notices: list[str] = field(default_factory=list)

    def error(self, problem: str, line: int | None = None) -> InputError:
        place = "" if line is None else f", line {line}"
        return InputError(f"{self.source.file}{place}: {problem}")

    def note(self, interpretation: str) -> None:
        notice = f"{self.source.file.name}: {interpretation}"
        if notice not in self.notices:
            self.notices.append(notice)


def quoted(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:77] + "...")


def listed(texts: Iterable[str], most: int = 20) -> str:
    distinct = list(dict.fromkeys(texts))
    rest = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(map(quoted, distinct[:most])) + rest

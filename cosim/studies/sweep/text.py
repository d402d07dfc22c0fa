"""A sweep's rows and notes, shared by the terminal and the report."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import xarray as xr

from cosim.parallel.task import TaskFailed
from cosim.report.text import counted
from cosim.studies import kpis as q
from cosim.studies.sweep.axes import Axis, describe
from cosim.studies.sweep.dataset import Outcomes
from cosim.studies.sweep.store import Finished

_ALWAYS = (q.GAIN, q.BILL, q.VIOLATIONS)
_HEADLINES = (
    q.GAIN,
    *q.GAIN_PARTS,
    q.BILL,
    q.PROGRAMME_COST,
    q.COST_PER_AVOIDED,
    q.COST_PER_SHED,
    q.LEAST_AVOIDED,
    q.AVOIDED,
    q.ENERGY,
    q.DELIVERY,
    q.TRACKING,
    q.UNSERVED,
    q.VIOLATIONS,
    q.GRID_VIOLATIONS,
    q.FALLBACKS,
)


def headlines(data: xr.Dataset) -> list[q.Headline]:
    """Those that have something to show."""
    return [each for each in _HEADLINES if each.name in data and (each in _ALWAYS or _has_values(data, each))]


def _has_values(data: xr.Dataset, headline: q.Headline) -> bool:
    """A score of zero is a result, and is missing only where nothing was asked for."""
    values = rounded(data, headline)
    return bool(np.isfinite(values).any() if headline.is_share else np.nan_to_num(values).any())


def rounded(data: xr.Dataset, headline: q.Headline) -> np.ndarray:
    """To one decimal more than a table shows, so that numerical noise is neither plotted nor taken for an effect."""
    return data[headline.name].values.round(headline.decimals + 1)


def failures(axes: Sequence[Axis], outcomes: Outcomes) -> list[str]:
    """A line for each reason."""
    cases = defaultdict(list)
    for point, outcome in sorted(outcomes.items()):
        if isinstance(outcome, TaskFailed):
            cases[outcome.message].append(point)
    return [
        f"{describe(axes, first)}{f' and {len(more):,} more' if more else ''} failed: {reason}"
        for reason, (first, *more) in cases.items()
    ]


def said_of_cases(outcomes: Outcomes, sentences_of: Callable[[Finished], Iterable[str]]) -> list[str]:
    """Each sentence once, with the number of its cases unless it holds for all."""
    finished = [outcome for _, outcome in sorted(outcomes.items()) if isinstance(outcome, Finished)]
    counts = Counter(sentence for outcome in finished for sentence in sentences_of(outcome))
    return [
        sentence if count == len(finished) else f"In {counted(count, 'case')}: {sentence}"
        for sentence, count in counts.most_common()
    ]


def notices(outcomes: Outcomes) -> list[str]:
    return said_of_cases(outcomes, lambda case: case.notices)


def case_rows(data: xr.Dataset, axes: Sequence[Axis], shown: Sequence[q.Headline], most: int) -> list[list[str]]:
    """A header, then the first `most` cases."""
    rows = [[*(axis.short_key for axis in axes), *(each.heading(data.attrs["currency"]) for each in shown)]]
    status = data["status"].values
    for point, _ in zip(np.ndindex(status.shape), range(most), strict=False):
        figures = [each.text(data[each.name].values.item(point)) for each in shown]
        if status.item(point) != "finished":
            figures[0] = status.item(point)
        elif np.isnan(data[q.GAIN.name].values.item(point)):
            figures[0] = "no gain"
        rows.append([*(axis.values[k].label for axis, k in zip(axes, point, strict=True)), *figures])
    return rows

"""A sweep in words and rows, shared by the terminal and the report."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from cosim.results.wording import counted
from cosim.studies import quantities as q
from cosim.studies.sweep.axes import Axis, describe
from cosim.studies.sweep.dataset import Outcomes
from cosim.studies.sweep.store import Finished
from cosim.studies.task import TaskFailed

_ALWAYS = (q.BILL, q.SAVING, q.VIOLATIONS)
_HEADLINES = (
    q.BILL,
    q.SAVING,
    q.AVOIDED,
    q.ENERGY,
    q.DELIVERY,
    q.TRACKING,
    q.VIOLATIONS,
    q.GRID_VIOLATIONS,
    q.FALLBACKS,
)
_CONTESTS = {
    q.BILL: ("bill", "lowest", -1),
    q.SAVING: ("saving against rules", "largest", 1),
    q.AVOIDED: ("curtailment avoided", "most", 1),
}


def headlines(data: xr.Dataset) -> list[q.Headline]:
    """Those that have something to show."""
    return [each for each in _HEADLINES if each.name in data and (each in _ALWAYS or _has_values(data, each))]


def _has_values(data: xr.Dataset, headline: q.Headline) -> bool:
    """A score of zero is a result, and is missing only where nothing was asked for."""
    values = rounded(data, headline)
    return bool(np.isfinite(values).any() if headline in (q.DELIVERY, q.TRACKING) else np.nan_to_num(values).any())


def rounded(data: xr.Dataset, headline: q.Headline) -> np.ndarray:
    """To one decimal more than a table shows, so that numerical noise is neither plotted nor taken for an effect."""
    return data[headline.name].values.round(headline.decimals + 1)


def _values(data: xr.Dataset, headline: q.Headline) -> np.ndarray:
    return np.nan_to_num(data[headline.name].values) if headline.name in data else np.zeros(data["status"].shape)


def answer(data: xr.Dataset, axes: Sequence[Axis], outcomes: Outcomes) -> list[str]:
    status = data["status"].values
    finished, counts = status == "finished", Counter(status.flat)
    tally = f"{counts['finished']:,} of {counted(status.size, 'case')} finished"
    tally += f"; {counts['failed']:,} failed" * bool(counts["failed"])
    tally += f"; {counts['pending']:,} did not run" * bool(counts["pending"])
    if not finished.any():
        return [f"{tally}."]
    if len(names := {each.scheduler for each in outcomes.values() if isinstance(each, Finished)}) == 1:
        (name,) = names
        tally += f". The scheduler is {name}" + ", so there is no saving against it" * (name == "rules")
    broken = _values(data, q.VIOLATIONS) + _values(data, q.GRID_VIOLATIONS) > 0
    fell_back = _values(data, q.FALLBACKS) > 0
    troubles = "No case has a violation or a fallback."
    if broken.any() or fell_back.any():
        troubles = f"Cases with a violation: {broken.sum():,}. Cases with a fallback: {fell_back.sum():,}."
    if "violations_shared_with_rules" in data and (sharing := int((data["violations_shared_with_rules"] > 0).sum())):
        troubles += f" That leaves out the limits that rules misses too, in {counted(sharing, 'case')}."
    return [f"{tally}.", *_best(data, axes, finished, broken), troubles, *_idle_keys(data, axes)]


def _best(data: xr.Dataset, axes: Sequence[Axis], finished: np.ndarray, broken: np.ndarray) -> Iterator[str]:
    """By the mean over the seeds, since nobody can choose a lucky one."""
    seeds = tuple(k for k, axis in enumerate(axes) if axis.key == "seed")
    chosen = [axis for axis in axes if axis.key != "seed"]
    sound, contests = (finished & ~broken).all(axis=seeds), dict(_CONTESTS)
    spotless = sound.any()
    if not spotless:  # the best of a bad lot is still worth naming, with a warning
        sound = finished.all(axis=seeds)
    proviso = (" without a violation" if spotless else ", with violations,") * bool(broken.any())
    if len(set(data["currency"].values[finished]) - {""}) > 1:
        yield "The cases' prices are in different currencies, so their money cannot be compared."
        del contests[q.BILL], contests[q.SAVING]
    for headline, (noun, superlative, sign) in contests.items():
        values, unit = _values(data, headline), f" {headline.unit(data.attrs['currency'])}".rstrip()
        if not chosen and values.any():
            mean, low, high = (headline.text(each(values[finished])) for each in (np.mean, np.min, np.max))
            yield f"The {noun} is {mean}{unit} on average, and lies between {low} and {high}."
        elif (means := values.mean(axis=seeds))[sound].any():
            point = tuple(map(int, np.unravel_index(np.where(sound, sign * means, -np.inf).argmax(), means.shape)))
            if headline == q.BILL or round(means[point], headline.decimals) > 0:
                yield (
                    f"The {superlative} {noun}{proviso} is "
                    f"{headline.text(means[point])}{unit}{' on average over the seeds' * bool(seeds)}, "
                    f"at {describe(chosen, point)}."
                )


def _idle_keys(data: xr.Dataset, axes: Sequence[Axis]) -> list[str]:
    """Seeds of a scenario in which nothing is random would pass for a result that is robust."""
    figures = np.stack([rounded(data, each) for each in headlines(data)])
    if (data["status"] != "finished").any():
        return []
    return [
        f"Varying {axis.key} changes none of the main figures."
        for k, axis in enumerate(axes, 1)
        if len(axis) > 1 and (np.diff(np.nan_to_num(figures), axis=k) == 0).all()
    ]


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


def notices(outcomes: Outcomes) -> list[str]:
    finished = [outcome for _, outcome in sorted(outcomes.items()) if isinstance(outcome, Finished)]
    counts = Counter(notice for outcome in finished for notice in outcome.notices)
    return [
        notice if count == len(finished) else f"In {counted(count, 'case')}: {notice}"
        for notice, count in counts.most_common()
    ]


def case_rows(data: xr.Dataset, axes: Sequence[Axis], shown: Sequence[q.Headline], most: int) -> list[list[str]]:
    """A header, then the first `most` cases."""
    rows = [[*(axis.short_key for axis in axes), *(each.heading(data.attrs["currency"]) for each in shown)]]
    status = data["status"].values
    for point, _ in zip(np.ndindex(status.shape), range(most), strict=False):
        figures = [each.text(data[each.name].values.item(point)) for each in shown]
        if status.item(point) != "finished":
            figures[0] = status.item(point)
        rows.append([*(axis.values[k].label for axis, k in zip(axes, point, strict=True)), *figures])
    return rows

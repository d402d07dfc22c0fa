"""A sweep's failures, its best case, and what stands beside that case's gain."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from cosim.report.gain import AGAINST_TODAY, gain_parts
from cosim.report.text import capped, counted
from cosim.results.gain import PARTS
from cosim.studies import kpis as q
from cosim.studies.answer import Answer
from cosim.studies.sweep.axes import Axis, Point, describe
from cosim.studies.sweep.dataset import Outcomes
from cosim.studies.sweep.store import Finished
from cosim.studies.sweep.text import headlines, rounded, said_of_cases

_MOST_CAVEATS = 6


def answer(data: xr.Dataset, axes: Sequence[Axis], outcomes: Outcomes) -> Answer:
    cases = _Cases(data, axes)
    if not cases.finished.any():
        return Answer([], [_tally(data, outcomes)], [], [])
    headline, rest = list(_of_gain(cases)), [*_of_bill(cases), *_of_curtailment(cases)]
    if len(set(data["currency"].values[cases.finished]) - {""}) > 1:
        headline = ["The cases' prices are in different currencies, so their money cannot be compared."]
        rest = list(_of_curtailment(cases))
    return Answer(
        failures=list(_failures(cases)),
        headline=headline,
        caveats=capped(said_of_cases(outcomes, lambda case: case.caveats), _MOST_CAVEATS, " in the cases' summaries"),
        rest=[
            *rest,
            _tally(data, outcomes),
            *_of_limits(cases),
            *said_of_cases(outcomes, lambda case: filter(None, [case.forecasts])),
            *_idle_keys(data, axes),
        ],
    )


class _Cases:
    """The choices that a user has: every key but the seed, since nobody can choose a lucky one."""

    def __init__(self, data: xr.Dataset, axes: Sequence[Axis]) -> None:
        self.data = data
        self.choices = [axis for axis in axes if axis.key != "seed"]
        self._seeds = tuple(k for k, axis in enumerate(axes) if axis.key == "seed")
        self.finished = data["status"].values == "finished"
        self.gainless = self.finished & np.isnan(self.values(q.GAIN.name))
        self.unserved = self.gainless | (self.values(q.UNSERVED.name) > 0)
        self.broken = (self.values(q.VIOLATIONS.name) > 0) | (self.values(q.GRID_VIOLATIONS.name) > 0)
        self.over_seeds = " on average over the seeds" if self._seeds else ""

    def values(self, name: str) -> np.ndarray:
        return self.data[name].values if name in self.data else np.full(self.finished.shape, np.nan)

    def means(self, name: str) -> np.ndarray:
        return self.values(name).mean(axis=self._seeds)

    def text(self, headline: q.Headline, value: float) -> str:
        return f"{headline.text(value)} {headline.unit(self.data.attrs['currency'])}".rstrip()

    def best(self, scores: np.ndarray) -> tuple[Point, str] | None:
        """The choice with the highest score among the soundest, and its proviso. One with no gain is never the best."""
        served, rankable = self.finished & ~self.unserved, self.finished & ~self.gainless
        is_any_flawed = (self.broken | self.unserved).any()
        for admitted, proviso in (
            (served & ~self.broken, " without a violation" if is_any_flawed else ""),
            (served, ", with violations,"),
            (rankable, ", with unserved demand,"),
        ):
            if (allowed := admitted.all(axis=self._seeds) & np.isfinite(scores)).any():
                at = np.unravel_index(np.where(allowed, scores, -np.inf).argmax(), np.shape(scores))
                return tuple(map(int, at)), proviso
        return None

    def sentence(self, headline: q.Headline, superlative: str, noun: str, best: tuple[Point, str]) -> str:
        point, proviso = best
        amount = self.text(headline, self.means(headline.name)[point])
        if self.choices:
            choice = describe(self.choices, point)
            return f"The {superlative} {noun}{proviso} is {amount}{self.over_seeds}, at {choice}."
        low, high = (headline.text(each(self.values(headline.name))) for each in (np.min, np.max))
        return f"The {noun}{proviso} is {amount} on average, and lies between {low} and {high}."


def _failures(cases: _Cases) -> Iterator[str]:
    if failed := int((cases.data["status"] == "failed").sum()):
        yield f"{counted(failed, 'case')} failed."
    if gainless := int(cases.gainless.sum()):
        yield f"Demand that rules serves goes unserved in {counted(gainless, 'case')}. Such a case has no gain."
    if shared := int((cases.unserved & ~cases.gainless).sum()):
        yield f"Demand goes unserved in {counted(shared, 'case')}, as it does under rules."
    if broken := int(cases.broken.sum()):
        yield f"There are violations in {counted(broken, 'case')}."


def _of_gain(cases: _Cases) -> Iterator[str]:
    gains = cases.means(q.GAIN.name)
    if not (best := cases.best(gains)):
        yield "There is no gain to name: every choice has a case that did not finish, or that leaves demand unserved."
        return
    point, proviso = best
    if not np.nan_to_num(cases.values(q.GAIN.name)).round(q.GAIN.decimals).any():
        yield f"No case gains or loses {AGAINST_TODAY}."
        return
    if cases.choices and round(gains[point], q.GAIN.decimals) <= 0:
        yield f"No case{proviso} gains {AGAINST_TODAY}."
        yield cases.sentence(q.GAIN, "best", "result", best)
    else:
        yield cases.sentence(q.GAIN, "largest", f"gain {AGAINST_TODAY}", best)
    parts = {part: cases.means(f"gain.{part}")[point] for part in PARTS}
    yield f"Its parts: {gain_parts({'gain': parts})}."
    if np.isfinite(cost := cases.means(q.PROGRAMME_COST.name)[point]):
        yield f"There the programme costs its payer {cases.text(q.PROGRAMME_COST, cost)}{_ratios(cases, point)}."


def _ratios(cases: _Cases, point: Point) -> str:
    ratios = [
        f"{cases.text(headline, ratio).replace('/', ' per ')} of {what}"
        for headline, what in ((q.COST_PER_AVOIDED, "curtailment avoided"), (q.COST_PER_SHED, "load shed"))
        if np.isfinite(ratio := cases.means(headline.name)[point])
    ]
    return f": {'; '.join(ratios)}" if ratios else ""


def _of_bill(cases: _Cases) -> Iterator[str]:
    bills = cases.means(q.BILL.name)
    if np.nan_to_num(bills).any() and (best := cases.best(-bills)):
        yield cases.sentence(q.BILL, "lowest", "bill", best)


def _of_curtailment(cases: _Cases) -> Iterator[str]:
    """By the smaller of pro rata's figure and that for least curtailment."""
    own_kwh, least_kwh = cases.means(q.AVOIDED.name), cases.means(q.LEAST_AVOIDED.name)
    smaller_kwh = np.fmin(own_kwh, least_kwh)
    if not (best := cases.best(smaller_kwh)) or round(smaller_kwh[point := best[0]]) <= 0:
        return
    if least_kwh[point] < own_kwh[point]:
        yield cases.sentence(q.LEAST_AVOIDED, "most", "curtailment avoided", best)
        yield f"That is if the grid cuts the least it must; pro rata, it is {own_kwh[point]:,.0f} kWh."
        return
    yield cases.sentence(q.AVOIDED, "most", "curtailment avoided", best)
    if np.isfinite(least_kwh[point]):
        yield f"That is pro rata; if the grid cuts the least it must, it is {least_kwh[point]:,.0f} kWh."


def _tally(data: xr.Dataset, outcomes: Outcomes) -> str:
    counts = Counter(data["status"].values.flat)
    tally = f"{counts['finished']:,} of {counted(data['status'].size, 'case')} finished"
    if counts["failed"]:
        tally += f"; {counts['failed']:,} failed"
    if counts["pending"]:
        tally += f"; {counts['pending']:,} did not run"
    if len(names := {each.scheduler for each in outcomes.values() if isinstance(each, Finished)}) == 1:
        tally += f". The scheduler is {names.pop()}"
    return f"{tally}."


def _of_limits(cases: _Cases) -> Iterator[str]:
    if fell_back := int((cases.values(q.FALLBACKS.name) > 0).sum()):
        yield f"There are fallbacks in {counted(fell_back, 'case')}."
    elif not (cases.broken | cases.unserved).any():
        yield "No case has a violation or a fallback."
    if sharing := int((cases.values("violations_shared_with_rules") > 0).sum()):
        yield f"The violations leave out the limits that rules misses too, in {counted(sharing, 'case')}."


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

"""A sweep's failures, its best case, and what stands beside that case's gain."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import xarray as xr

from cosim.parallel.task import TaskFailed
from cosim.report.gain import AGAINST_TODAY, avoided_basis, gain_parts, programme_cost_text
from cosim.report.parts import Answer
from cosim.report.text import capped, counted, money, said_once
from cosim.results.gain import PARTS
from cosim.studies import kpis
from cosim.studies.sweep.axes import Axis, Point, describe
from cosim.studies.sweep.dataset import FinishedCase, Outcomes, axes_of

_MAX_CAVEATS = 6
_ALWAYS = (kpis.GAIN, kpis.BILL, kpis.VIOLATIONS)
_ONLY_IN_FILES = (kpis.GAIN_SHARE, kpis.STORED, kpis.SAVING, kpis.SAVING_SHARE, kpis.STARTS, kpis.DECIDING, kpis.WALL)


def answer(data: xr.Dataset, outcomes: Outcomes, max_warnings: int = 100) -> Answer:
    cases = _Cases(data)
    warnings = capped(list(_reasons(cases.axes, outcomes)), max_warnings)
    if not cases.finished.any():
        return Answer(warnings=warnings, headline=_tally(data, outcomes))
    (headline, *explanation), bill = _of_gain(cases), list(_of_bill(cases))
    if len(set(data["currency"].values[cases.finished]) - {""}) > 1:
        headline = "The cases' prices are in different currencies, so their money cannot be compared."
        explanation, bill = [], []
    return Answer(
        failures=list(_failures(cases)),
        warnings=warnings,
        headline=headline,
        explanation=explanation,
        caveats=capped(said_of_cases(outcomes, lambda case: case.caveats), _MAX_CAVEATS, " in the cases' summaries"),
        rest=[
            *bill,
            *_of_curtailment(cases),
            _tally(data, outcomes),
            *_of_limits(cases),
            *said_of_cases(outcomes, lambda case: case.forecasts),
            *_idle_keys(cases),
        ],
    )


def said_of_cases(outcomes: Outcomes, sentences_of: Callable[[FinishedCase], Iterable[str]]) -> list[str]:
    """Each sentence once, with the number of its cases unless it holds for all."""
    said = {str(at): sentences_of(case) for at, case in sorted(outcomes.items()) if isinstance(case, FinishedCase)}
    return said_once(said, lambda cases: f"In {counted(len(cases), 'case')}")


def main_figures(data: xr.Dataset) -> dict[kpis.Kpi, np.ndarray]:
    """Those that have something to show, to one decimal more than a table does, so that noise is not an effect."""
    found = {}
    for kpi in kpis.ALL:
        if kpi.name in data and kpi not in _ONLY_IN_FILES:
            values = data[kpi.name].values.round(kpi.decimals + 1)
            # A score of zero is a result, and is missing only where nothing was asked for.
            if kpi in _ALWAYS or (np.isfinite(values) if kpi.is_share else np.nan_to_num(values)).any():
                found[kpi] = values
    return found


class _Cases:
    """The choices that a user has: every key but the seed, since nobody can choose a lucky one."""

    def __init__(self, data: xr.Dataset) -> None:
        self.data, self.axes = data, axes_of(data)
        self.choices = [axis for axis in self.axes if axis.key != "seed"]
        self._seeds = tuple(k for k, axis in enumerate(self.axes) if axis.key == "seed")
        self.finished = data["status"].values == "finished"
        self.gainless = self.finished & np.isnan(self.values(kpis.GAIN.name))
        self.unserved = self.gainless | (self.values(kpis.UNSERVED.name) > 0)
        self.broken = (self.values(kpis.VIOLATIONS.name) > 0) | (self.values(kpis.GRID_VIOLATIONS.name) > 0)
        self.over_seeds = " on average over the seeds" if self._seeds else ""

    def values(self, name: str) -> np.ndarray:
        return self.data[name].values if name in self.data else np.full(self.finished.shape, np.nan)

    def means(self, name: str) -> np.ndarray:
        return self.values(name).mean(axis=self._seeds)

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

    def sentence(self, kpi: kpis.Kpi, superlative: str, noun: str, best: tuple[Point, str]) -> str:
        point, proviso = best
        amount = f"{kpi.text(self.means(kpi.name)[point])} {kpi.unit(self.data.attrs['currency'])}".rstrip()
        if self.choices:
            choice = describe(self.choices, point)
            return f"The {superlative} {noun}{proviso} is {amount}{self.over_seeds}, at {choice}."
        low, high = (kpi.text(each(self.values(kpi.name))) for each in (np.min, np.max))
        return f"The {noun}{proviso} is {amount} on average, and lies between {low} and {high}."


def _reasons(axes: Sequence[Axis], outcomes: Outcomes) -> Iterator[str]:
    """A line for each reason why cases failed."""
    points = defaultdict(list)
    for point, outcome in sorted(outcomes.items()):
        if isinstance(outcome, TaskFailed):
            points[outcome.message].append(point)
    for reason, (first, *more) in points.items():
        yield f"{describe(axes, first)}{f' and {len(more):,} more' if more else ''} failed: {reason}"


def _failures(cases: _Cases) -> Iterator[str]:
    if failed := int((cases.data["status"] == "failed").sum()):
        yield f"{counted(failed, 'case')} failed."
    if gainless := int(cases.gainless.sum()):
        yield f"Demand that the base case serves goes unserved in {counted(gainless, 'case')}. Such a case has no gain."
    if shared := int((cases.unserved & ~cases.gainless).sum()):
        yield f"Demand goes unserved in {counted(shared, 'case')}, as it does in the base case."
    if broken := int(cases.broken.sum()):
        yield f"There are violations in {counted(broken, 'case')}."


def _of_gain(cases: _Cases) -> Iterator[str]:
    gains = cases.means(kpis.GAIN.name)
    if not (best := cases.best(gains)):
        yield "There is no gain to name: every choice has a case that did not finish, or that leaves demand unserved."
        return
    point, proviso = best
    if not np.nan_to_num(cases.values(kpis.GAIN.name)).round(kpis.GAIN.decimals).any():
        yield f"No case gains or loses {AGAINST_TODAY}."
        return
    if cases.choices and round(gains[point], kpis.GAIN.decimals) <= 0:
        yield f"No case{proviso} gains {AGAINST_TODAY}."
        yield cases.sentence(kpis.GAIN, "best", "result", best)
    else:
        yield cases.sentence(kpis.GAIN, "largest", f"gain {AGAINST_TODAY}", best)
    parts = {part: cases.means(f"gain.{part}")[point] for part in PARTS}
    yield f"Its parts: {gain_parts(parts)}."
    if np.isfinite(cost := cases.means(kpis.PROGRAMME_COST.name)[point]):
        currency, ratios = cases.data.attrs["currency"], []
        for kpi, what in ((kpis.COST_PER_AVOIDED, "curtailment avoided"), (kpis.COST_PER_SHED, "load shed")):
            if np.isfinite(ratio := cases.means(kpi.name)[point]):
                ratios.append(f"{money(ratio, currency, kpi.decimals)} per kWh of {what}")
        yield programme_cost_text(cost, currency, ratios)


def _of_bill(cases: _Cases) -> Iterator[str]:
    bills = cases.means(kpis.BILL.name)
    if np.nan_to_num(bills).any() and (best := cases.best(-bills)):
        yield cases.sentence(kpis.BILL, "lowest", "bill", best)
    costs = cases.means(kpis.SYSTEM_COST.name)
    if np.nan_to_num(costs).any() and (best := cases.best(-costs)):
        yield cases.sentence(kpis.SYSTEM_COST, "lowest", "system cost", best)


def _of_curtailment(cases: _Cases) -> Iterator[str]:
    """By the smaller of pro rata's figure and that for least curtailment."""
    own_kwh, least_kwh = cases.means(kpis.AVOIDED.name), cases.means(kpis.LEAST_AVOIDED.name)
    smaller_kwh = np.fmin(own_kwh, least_kwh)
    if not (best := cases.best(smaller_kwh)) or round(smaller_kwh[point := best[0]]) <= 0:
        return
    smaller = kpis.LEAST_AVOIDED if least_kwh[point] < own_kwh[point] else kpis.AVOIDED
    yield cases.sentence(smaller, "most", "curtailment avoided", best)
    if np.isfinite(least_kwh[point]) and (basis := avoided_basis(own_kwh[point], least_kwh[point])):
        yield f"That is {basis}."


def _tally(data: xr.Dataset, outcomes: Outcomes) -> str:
    counts = Counter(data["status"].values.flat)
    tally = f"{counts['finished']:,} of {counted(data['status'].size, 'case')} finished"
    if counts["failed"]:
        tally += f"; {counts['failed']:,} failed"
    if counts["pending"]:
        tally += f"; {counts['pending']:,} did not run"
    if len(names := {each.scheduler for each in outcomes.values() if isinstance(each, FinishedCase)}) == 1:
        tally += f". The scheduler is {names.pop()}"
    return f"{tally}."


def _of_limits(cases: _Cases) -> Iterator[str]:
    if passing := int((cases.values("import_limit_violations") > 0).sum()):
        yield f"An import limit gives way in {counted(passing, 'case')}."
    if fell_back := int((cases.values(kpis.FALLBACKS.name) > 0).sum()):
        yield f"There are fallbacks in {counted(fell_back, 'case')}."
    elif not (passing or (cases.broken | cases.unserved).any()):
        yield "No case has a violation or a fallback."
    if sharing := int((cases.values("violations_shared_with_rules") > 0).sum()):
        yield f"The violations leave out those that the base case has too, in {counted(sharing, 'case')}."


def _idle_keys(cases: _Cases) -> Iterator[str]:
    """Seeds of a scenario in which nothing is random would pass for a result that is robust."""
    figures = np.nan_to_num(list(main_figures(cases.data).values()))
    for k, axis in enumerate(cases.axes, 1):
        if cases.finished.all() and len(axis) > 1 and not np.diff(figures, axis=k).any():
            yield f"Varying {axis.key} changes none of the main figures."

"""Which rung is worth climbing to, what it costs the operator, and how far the yardstick can be trusted."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from cosim.report import gain, notices, utilities
from cosim.report.parts import Answer, Tone
from cosim.report.text import listed, money, said_once
from cosim.results.gain import Summary
from cosim.studies.ladder.dataset import summaries
from cosim.studies.ladder.rungs import Rung, Summaries, benefit, flaws, joint_benefit, operator_pays, share_percent

_WITHOUT_A_PLANNER = ("tariff", "signal", "local")
_MUCH = 0.2  # of a benefit


def answer(rungs: Sequence[Rung]) -> Answer:
    """At least one rung has finished."""
    runs = summaries(rungs)
    failures = [*_unfinished(rungs), *_flawed(runs)]
    if not any(each["system_cost_parts"]["pumping"] for each in runs.values()):
        return Answer(failures, headline="The grid's import has no price, so there is no cost; set market.prices.")
    known = dict.fromkeys(name for each in reversed(list(runs.values())) for name in each["perfect_forecasts"])
    best = best_rung(runs)
    headline, tone = _headline(runs, best)
    return Answer(
        failures=failures,
        headline=headline,
        tone=tone,
        explanation=[*_of_the_best(runs, best), *_of_joint(runs)],
        caveats=[
            *_doubts_about_joint(runs),
            *_of_stored_water(runs, best),
            *said_once({name: gain.caveats(each) for name, each in runs.items()}),
        ],
        rest=[
            *_steps_up_that_cost_more(runs),
            *gain.of_forecasts({**list(runs.values())[-1], "perfect_forecasts": known}),
        ],
    )


def notes(rungs: Sequence[Rung], own: Sequence[str]) -> list[str]:
    """`own` are the ladder's notices, which come before those of its runs."""
    runs, found = summaries(rungs), list(own)
    if sharing := [name for name, each in runs.items() if each["violations_shared_with_rules"]]:
        found.append(f"The water violations of {listed(sharing)} leave out those that rules has as well.")
    said = {name: notices.notes(each) for name, each in runs.items()}
    if "tariff" in said and "signal" in said:  # the two lowest rungs need not say that they have no contract
        for_want = set(said["tariff"]) & set(said.get("rules", ())) - set(said["signal"])
        said = {name: [line for line in lines if line not in for_want] for name, lines in said.items()}
    return found + said_once(said)


def best_rung(runs: Summaries) -> str | None:
    """The cheapest that improves on today and needs no central planner, else `joint`. Of equals, the lowest.

    To improve, a rung has no flaw, and either saves something or mends the flaws of today's rules.
    """
    is_today_flawed = "rules" in runs and bool(flaws(runs["rules"]))
    better = [name for name in _sound(runs) if is_today_flawed or _saved(runs, name) > 0]
    candidates = [name for name in better if name != "joint"] or better
    return min(candidates, key=lambda name: round(runs[name]["system_cost"], 2), default=None)


def _sound(runs: Summaries) -> list[str]:
    return [name for name, summary in runs.items() if name != "rules" and not flaws(summary)]


def _unfinished(rungs: Sequence[Rung]) -> Iterator[str]:
    yield from (f"`{each.name}` failed: {each.reason}" for each in rungs if each.status == "failed")
    if names := [f"`{each.name}`" for each in rungs if each.status == "pending"]:
        yield f"{listed(names)} {'were' if names[1:] else 'was'} not run."


def _flawed(runs: Summaries) -> Iterator[str]:
    alike = defaultdict(list)
    for name, summary in runs.items():
        if (found := flaws(summary)) and name == "rules":
            yield f"Today's rules have {listed(found)}."
        elif found:
            alike[listed(found)].append(f"`{name}`")
    for words, names in alike.items():
        yield f"{listed(names)} {'each have' if names[1:] else 'has'} {words}, and so cannot win."


def _saved(runs: Summaries, name: str) -> float:
    return round(benefit(runs, name) or 0.0, 2)


def _amount(summary: Summary, amount: float) -> str:
    return money(abs(amount), summary["currency"])


def _which_has(summary: Summary) -> str:
    return f", which has {listed(found)}" if (found := flaws(summary)) else ""


def _headline(runs: Summaries, best: str | None) -> tuple[str, Tone]:
    if runs.keys() == {"rules"}:
        return "There is nothing to compare with today's rules.", "bad"
    if not _sound(runs):
        return "No rung above today's rules keeps every limit without a fallback.", "bad"
    if best is None:
        return "No rung lowers the system cost within the limits.", "plain"
    summary, saved = runs[best], _saved(runs, best)
    if saved <= 0:
        extra = f"{_amount(summary, saved)} more" if saved else "the same"
        return f"`{best}` keeps every limit, which today's rules do not, and costs the system {extra}.", "plain"
    tone: Tone = "plain" if gain.reservations(summary) or utilities.losses(summary) else "good"
    if best == "joint":
        return (
            f"Only `joint` improves on today within every limit. It saves the system {_amount(summary, saved)}.",
            tone,
        )
    share = share_percent(runs, best)
    of_joint = "" if share is None else f", which is {share:.0f} % of what `joint` saves"
    return (
        f"`{best}` saves the system {_amount(summary, saved)} against today's rules within every limit{of_joint}.",
        tone,
    )


def _of_the_best(runs: Summaries, best: str | None) -> Iterator[str]:
    if best is None:
        return
    summary, paid = runs[best], round(operator_pays(runs[best]), 2)
    if best == "tariff":
        if _saved(runs, best) > 0:
            yield "That takes no contract, only a scheduler that follows the tariff."
    elif benefit(runs, "tariff") is not None:
        beyond = round(runs["tariff"]["system_cost"] - summary["system_cost"], 2)
        how = f"{_amount(summary, beyond)} {'less' if beyond >= 0 else 'more'} than"
        yield f"Its system cost is {how} with each utility on its tariff alone{_which_has(runs['tariff'])}."
    who = "the utilities" if "utilities" in summary else "the utility"
    if paid > 0:
        too_much = ", which is more than the system saves" if paid > _saved(runs, best) > 0 else ""
        yield f"The operator pays {who} {_amount(summary, paid)} for it{too_much}."
    elif paid < 0:
        yield f"The operator takes in {_amount(summary, paid)} more in penalties than it pays {who}."
    if "utilities" in summary:
        yield next(utilities.of_losers(summary), "No utility is worse off than today.")
    elif (lost := round(summary["gain"]["total"], 2)) < 0:
        yield f"Against today, the utility loses {_amount(summary, lost)}."


def _of_joint(runs: Summaries) -> Iterator[str]:
    if whole := joint_benefit(runs):
        cost, currency = runs["joint"]["system_cost"], runs["joint"]["currency"]
        before, after = money(cost + whole, currency), money(cost, currency)
        yield f"The yardstick, `joint`, takes the system cost from {before} to {after}."


def _doubts_about_joint(runs: Summaries) -> Iterator[str]:
    if benefit(runs, "joint") is None:
        yield "There are no shares, since `joint` has no benefit to measure the others by."
        return
    joint = runs["joint"]
    if joint_benefit(runs) is None:
        saved = _saved(runs, "joint")
        costs = f"{_amount(joint, saved)} more than" if saved < 0 else "about as much as"
        yield f"`joint` costs {costs} today's rules, so it has no benefit to share."
    elif found := flaws(joint):
        yield f"The shares are of a benefit that `joint` reaches only with {listed(found)}."
    for name in _WITHOUT_A_PLANNER:
        if benefit(runs, name) is not None and (less := round(joint["system_cost"] - runs[name]["system_cost"], 2)) > 0:
            how = f"but with {listed(found)}" if (found := flaws(runs[name])) else "within every limit"
            yield f"`joint` is not the cheapest: `{name}` costs {_amount(joint, less)} less, {how}."


def _of_stored_water(runs: Summaries, best: str | None) -> Iterator[str]:
    """Water that is left over has a value by convention, and has saved nothing yet."""
    for name in dict.fromkeys(filter(None, (best, "joint"))):
        saved = _saved(runs, name)
        if saved > 0 and (stored := -runs[name]["system_cost_parts"]["stored_water"]) > _MUCH * saved:
            yield (
                f"The benefit of `{name}` counts {_amount(runs[name], stored)} for more water in the tanks at the end, "
                "valued at what a m³ costs under rules. In a longer run that weighs less."
            )


def _steps_up_that_cost_more(runs: Summaries) -> Iterator[str]:
    for lower, upper in pairwise(("rules", *_WITHOUT_A_PLANNER)):
        if benefit(runs, lower) is None or benefit(runs, upper) is None:
            continue
        if (more := round(runs[upper]["system_cost"] - runs[lower]["system_cost"], 2)) > 0:
            amount = _amount(runs[upper], more)
            yield f"`{upper}` costs the system {amount} more than `{lower}`{_which_has(runs[lower])}."

"""What a utility knows of its tariff from its own meter, in the water side's terms."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from market.metering import TariffMeter
from market.tariffs import PeakCharge
from water.arrays import Floats, Indices
from water.planning.tariff import Minimum, Peaks, TariffOutlook, TieredMonth

_GUESS_H = 24.0  # the first guess of the mean import counts as much as this many hours of readings


def tariff_outlook(meter: TariffMeter, now: int, slots: Indices, pv_kw: Floats, guess_kw: float) -> TariffOutlook:
    """At the start of slot `now`. `slots` are those in view; past the run's end they repeat, in its last month.

    `pv_kw` is their forecast generation, and `guess_kw` the mean import that is expected before any reading.
    """
    tariff = meter.tariff
    month_of = tariff.months.of_slot[np.minimum(now + np.arange(len(slots)), len(tariff.months.of_slot) - 1)]
    mean_kw = (meter.energy_kwh.sum() + guess_kw * _GUESS_H) / (now * tariff.slot_h + _GUESS_H)
    tiers = tuple(_tiered_months(meter, now, slots, month_of, mean_kw))
    expected_kw = mean_kw * (slots == now + np.arange(len(slots)))
    return TariffOutlook(
        peaks=_peaks(meter, slots, month_of),
        pv_kw=pv_kw,
        export_per_kwh=np.zeros(len(slots)) if tariff.export_per_kwh is None else tariff.export_per_kwh[slots],
        tier_per_kwh=sum((month.marginal_per_kwh(expected_kw) for month in tiers), np.zeros(len(slots))),
        tiers=tiers,
        minimum=_minimum(meter, now, len(slots)),
    )


def _peaks(meter: TariffMeter, slots: Indices, month_of: Indices) -> Peaks:
    """Charges that count the same slots share a peak.

    A month beyond those in view is taken to reach the highest peak so far, so a ratchet costs only above that.
    """
    weights: dict[tuple[bool, bytes], Floats] = {}
    steps: dict[tuple[bool, bytes], dict[float, float]] = defaultdict(lambda: defaultdict(float))
    for k, charge in enumerate(meter.tariff.charges):
        by_month = charge.carried[:, month_of] * charge.counts[slots]
        for month in np.flatnonzero(by_month.any(axis=1)).tolist():
            paid_kw = max(meter.billing_kw[k, month], meter.peaks_kw[k].max() if month > month_of[-1] else 0.0)
            key = bool(month == month_of[0]), by_month[month].tobytes()
            for from_kw, step_per_kw in _steps_above(charge, month, float(paid_kw)):
                weights[key] = by_month[month]
                steps[key][from_kw] += step_per_kw
    rows = [(peak, *step) for peak, key in enumerate(weights) for step in sorted(steps[key].items())]
    peak_of, starts_kw, steps_per_kw = np.array(rows).reshape(-1, 3).T
    return Peaks(
        weight=np.array([*weights.values()]).reshape(-1, len(slots)).T,
        is_due_now=np.array([is_due_now for is_due_now, _ in weights], dtype=bool),
        peak_of=peak_of.astype(np.intp),
        from_kw=starts_kw,
        step_per_kw=steps_per_kw,
    )


def _steps_above(charge: PeakCharge, month: int, paid_kw: float) -> Iterator[tuple[float, float]]:
    """Where the charge on a further kW changes, and by how much. A credit on a peak is not sought."""
    rates = np.maximum(charge.step_per_kw[month].cumsum().round(12), 0).tolist()
    starts_kw = np.maximum(np.maximum.accumulate(charge.from_kw[month]), paid_kw).tolist()
    before = 0.0
    for from_kw, rate in dict(zip(starts_kw, rates, strict=True)).items():  # of those that begin together, the last
        if rate != before:
            yield from_kw, rate - before
        before = rate


def _tiered_months(
    meter: TariffMeter, now: int, slots: Indices, month_of: Indices, mean_kw: float
) -> Iterator[TieredMonth]:
    """The rest of a month, beyond the slots in view, is taken to draw `mean_kw`."""
    tariff = meter.tariff
    if (tiers := tariff.tiers) is None:
        return
    for month in np.unique(month_of).tolist():
        later_steps, later_kwh = (
            tiers.step_per_kwh[now + len(slots) : tariff.months.ends[month]],
            mean_kw * tariff.slot_h,
        )
        yield TieredMonth(
            hours=tariff.slot_h * (month_of == month),
            step_per_kwh=tiers.step_per_kwh[slots],
            from_kwh=tiers.from_kwh[month],
            from_kwh_per_kw=tiers.from_kwh_per_kw[month],
            other_steps=meter.steps[month] + later_kwh * later_steps.sum(axis=0),
            other_kwh=float(meter.energy_kwh[month] + later_kwh * len(later_steps)),
            billing_kw=float(meter.billing_kw[-1, month]),
            weight=tariff.peaks[-1].carried[month, month_of],
        )


def _minimum(meter: TariffMeter, now: int, slots_in_view: int) -> Minimum | None:
    """Until the month's end is in view, to keep the bill low is right whether or not the minimum will be reached."""
    tariff = meter.tariff
    month = int(tariff.months.of_slot[now])
    left = tariff.months.ends[month] - now
    if left > slots_in_view or (least := tariff.least_bill(month, meter.bills)) == -np.inf:
        return None
    return Minimum(left, least - meter.idle_bill(now))

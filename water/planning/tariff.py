"""The tariff beyond the price of energy, as a scheduler foresees it. The last axis of `import_kw` is the slot.

A power that is the same in all slots may have one value there.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from water.arrays import Flags, Floats, Indices

_LEAST_KWH = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Peaks:
    """The billing demands that the slots in view can raise, each the highest of their imports times `weight`.

    A peak's cost is piecewise linear, and zero up to what has been paid for. Its *steps* are in rising order.
    """

    weight: Floats
    """By slot and peak: 1 in a charge's own hours, a ratchet's share in those of an earlier month, else 0."""
    is_due_now: Flags
    """By peak: it is billed in the present month."""
    peak_of: Indices
    """By step, like the two below."""
    from_kw: Floats
    step_per_kw: Floats
    """By how much the charge on a further kW changes there."""

    @staticmethod
    def of_one_charge(slots: int, per_kw: float = 0.0, paid_kw: float = 0.0) -> "Peaks":
        count = 1 if per_kw > 0 else 0
        return Peaks(
            weight=np.ones((slots, count)),
            is_due_now=np.ones(count, dtype=bool),
            peak_of=np.arange(count),
            from_kw=np.full(count, paid_kw),
            step_per_kw=np.full(count, per_kw),
        )

    def during(self, first: int, end: int | None) -> "Peaks":
        return replace(self, weight=self.weight[first:end])

    def cost(self, import_kw: Floats) -> Floats:
        """By peak."""
        if import_kw.shape[-1] == 1:
            peak_kw = import_kw * self._highest_weight
        else:
            peak_kw = (import_kw[..., None, :] * self._by_peak).max(axis=-1, initial=0)
        return np.maximum(peak_kw[..., self.peak_of] - self.from_kw, 0) @ self._steps

    @cached_property
    def highest_per_kw(self) -> Floats:
        """By slot: the most that a further kW can cost under all charges together."""
        return self.weight @ self._steps.cumsum(axis=0).max(axis=0, initial=0)

    @cached_property
    def _steps(self) -> Floats:
        """By step and peak."""
        return self.step_per_kw[:, None] * (self.peak_of[:, None] == np.arange(len(self.is_due_now)))

    @cached_property
    def _highest_weight(self) -> Floats:
        return self.weight.max(axis=0, initial=0)

    @cached_property
    def _by_peak(self) -> Floats:
        return np.ascontiguousarray(self.weight.T)


@dataclass(frozen=True, eq=False, kw_only=True)
class TieredMonth:
    """What tiers add to the price in one month. Its whole energy decides the share of each kWh that lies in a tier."""

    hours: Floats
    """By slot: its length, or zero if it lies in another month."""
    step_per_kwh: Floats
    """By slot, group of periods and tier: by how much the tier's price is above the one before it."""
    from_kwh: Floats
    """By group and tier, like the two below. A tier begins at the lower of its two limits."""
    from_kwh_per_kw: Floats
    other_steps: Floats
    """The month's energy outside the slots in view, metered or expected, times `step_per_kwh`."""
    other_kwh: float
    billing_kw: float
    """The billing demand so far."""
    weight: Floats
    """By slot, towards the billing demand, as in `Peaks`."""

    def during(self, first: int, end: int | None) -> "TieredMonth":
        by_slot = {name: getattr(self, name)[first:end] for name in ("hours", "step_per_kwh", "weight")}
        return replace(self, **by_slot)

    def cost(self, import_kw: Floats) -> Floats:
        """What the slots in view add to the month's."""
        return self._whole_cost(import_kw) - self._idle_cost

    def marginal_per_kwh(self, import_kw: Floats) -> Floats:
        """By slot, for one plan: what a further kWh would add."""
        energy_kwh, steps, starts_kwh = self._month_with(import_kw)
        before = np.minimum(starts_kwh / energy_kwh, 1)  # the share of the month's energy that lies below each tier
        for_all = (steps * before * (before < 1)).sum() / energy_kwh
        return ((self.step_per_kwh * (1 - before)).sum(axis=(1, 2)) + for_all) * (self.hours > 0)

    def _whole_cost(self, import_kw: Floats) -> Floats:
        energy_kwh, steps, starts_kwh = self._month_with(import_kw)
        return (steps * np.maximum(1 - starts_kwh / energy_kwh[..., None, None], 0)).sum(axis=(-2, -1))

    def _month_with(self, import_kw: Floats) -> tuple[Floats, Floats, Floats]:
        """Its energy, that times `step_per_kwh`, and where the tiers begin."""
        drawn_kwh = import_kw * self.hours
        billing_kw = (import_kw * self.weight).max(axis=-1, initial=max(self.billing_kw, _LEAST_KWH))
        starts_kwh = np.minimum(self.from_kwh, self.from_kwh_per_kw * billing_kw[..., None, None])
        return (
            np.maximum(self.other_kwh + drawn_kwh.sum(axis=-1), _LEAST_KWH),
            self.other_steps + np.tensordot(drawn_kwh, self.step_per_kwh, 1),
            np.maximum.accumulate(starts_kwh, axis=-1),
        )

    @cached_property
    def _idle_cost(self) -> Floats:
        return self._whole_cost(np.zeros(1))


class Minimum(NamedTuple):
    """A minimum charge that falls due within the slots in view, at the end of the present month."""

    slots: int
    """How many of them lie in that month."""
    lacking: float
    """What the bill is short of it if nothing more is billed but fixed charges."""


@dataclass(frozen=True, eq=False, kw_only=True)
class TariffOutlook:
    """Demand charges, tiers, a minimum charge and the generation behind the meter, for the slots in view."""

    peaks: Peaks
    pv_kw: Floats
    """By slot, like the two below."""
    export_per_kwh: Floats
    tier_per_kwh: Floats
    """What tiers add to the price of a further kWh, if the pumps go on as they have."""
    tiers: tuple[TieredMonth, ...] = ()
    """From the present month on."""
    minimum: Minimum | None = None

    @staticmethod
    def of_one_charge(slots: int, per_kw: float = 0.0, paid_kw: float = 0.0) -> "TariffOutlook":
        nothing, peaks = np.zeros(slots), Peaks.of_one_charge(slots, per_kw, paid_kw)
        return TariffOutlook(peaks=peaks, pv_kw=nothing, export_per_kwh=nothing, tier_per_kwh=nothing)

    def during(self, first: int, end: int | None = None) -> "TariffOutlook":
        """A minimum is kept only with all the slots that count towards it."""
        minimum = self.minimum
        return TariffOutlook(
            peaks=self.peaks.during(first, end),
            pv_kw=self.pv_kw[first:end],
            export_per_kwh=self.export_per_kwh[first:end],
            tier_per_kwh=self.tier_per_kwh[first:end],
            tiers=tuple(month.during(first, end) for month in self.tiers),
            minimum=minimum if minimum and not first and len(self.pv_kw[:end]) >= minimum.slots else None,
        )

    @cached_property
    def has_pv(self) -> bool:
        return bool(self.pv_kw.any())

    def import_kw(self, drawn_kw: Floats) -> Floats:
        return np.maximum(drawn_kw - self.pv_kw, 0) if self.has_pv else drawn_kw

"""Confidence limits for whatever is read from curves. vignettes/method.md gives the formulas."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocsurv.core.half_samples import N_HALVES
from rocsurv.curves.curves import Curves
from rocsurv.curves.delta import error_readers
from rocsurv.curves.refits import read_refits
from rocsurv.curves.request import Request
from rocsurv.curves.spread import Spread
from rocsurv.curves.tails import TailedCurves
from rocsurv.engine.timeline import ROUNDING, Floats, slack
from rocsurv.errors import RocsurvError, RocsurvWarning

_PRIOR_EVENTS = 0.25
_SQUARED_KERNEL = 0.6  # its integral
_TINY = 1e-300
_ROUNDING_VARIANCE = 1e-28


class Limits(NamedTuple):
    lower: Floats
    upper: Floats

    def around(self, estimate: Floats) -> "Limits":
        """Widen the limits to hold the estimate in spite of rounding. They are NaN where it is."""
        return Limits(np.minimum(self.lower, estimate), np.maximum(self.upper, estimate))


class Confidence(NamedTuple):
    request: Request
    level: float
    is_band: bool = False

    @property
    def name(self) -> str:
        return f"{100 * self.level:.10g}% {'simultaneous' if self.is_band else 'pointwise'} confidence limits"

    def of_values(self, curves: Curves, type: str, times: Floats, values: Floats) -> Limits:
        """Return the limits of `values`, which must be `curves.values(type, times)`."""
        if type == "node":
            raise RocsurvError("A leaf's number has no confidence limits. Leave out confInt, or change type.")
        if type == "hazard":
            scale = self._scaled_dispersion(lambda each: each.values(type, times), values, is_share=False)
            scale = np.where(scale == 0, self._dispersion_of_one_event(curves, times), scale)
            return _rate_limits(values, scale).around(values)
        if self._is_analytic:
            return self._by_delta_method(curves, type, times, values).around(values)
        return self._as_without_tail(curves, type, times, self._by_refits(curves, type, times, values))

    def _as_without_tail(self, curves: Curves, type: str, times: Floats, limits: Limits) -> Limits:
        """Only a tail needs refits, so within follow-up a Cox model keeps its usual limits."""
        if not (isinstance(curves, TailedCurves) and self._has_formula):
            return limits
        within, is_past = curves.within, curves.is_extrapolated(times)
        values = within.restricted_means(times) if type == "rmst" else within.values(type, times)
        found = self._by_delta_method(within, type, times, values).around(values)
        return Limits(*(np.where(is_past, *pair) for pair in zip(limits, found, strict=True)))

    def _by_refits(self, curves: Curves, type: str, times: Floats, values: Floats) -> Limits:
        if type != "cumhaz" or curves.model.design.schema.repeated:
            return self._of_sums(curves, lambda x, at: x.values(type, at), times, values, type != "cumhaz")
        with np.errstate(divide="ignore"):
            lower, upper = np.log(
                self._of_sums(curves, lambda x, at: np.exp(-x.values(type, at)), times, np.exp(-values), True)
            )
        return Limits(0.0 - upper, 0.0 - lower).around(values)

    @property
    def _has_formula(self) -> bool:
        is_plain = self.request.population is None and not self.request.is_of_states
        return is_plain and not self.is_band and bool(error_readers(self.request.model))

    @property
    def _is_analytic(self) -> bool:
        return self._has_formula and self.request.tail is None

    def _by_delta_method(self, curves: Curves, type: str, times: Floats, values: Floats) -> Limits:
        """As R's survfit: even about the log of survival or of an incidence, and about a restricted mean."""
        from scipy.special import ndtri

        z = ndtri((1 + self.level) / 2)
        if type in ("cumhaz", "rmst"):
            width = z * curves.standard_errors(type, times, values)
            most = np.inf if type == "cumhaz" else np.maximum(times - curves.starts[:, None], 0)
            return Limits(np.maximum(values - width, 0), np.minimum(values + width, most))
        if curves.cause is not None and type != "survival":
            width = z * curves.standard_errors("incidence", times, values) / np.maximum(values, _TINY)
            return Limits(values * np.exp(-width), np.minimum(values * np.exp(np.minimum(width, 700)), 1))
        every = curves.of_cause(None)
        lower, upper = self._by_delta_method(every, "cumhaz", times, every.cumulative_hazard(times))
        if type == "survival":
            return Limits(np.exp(-upper), np.exp(-lower))
        return Limits(-np.expm1(-lower), -np.expm1(-upper))

    def _of_sums(
        self,
        curves: Curves,
        read: Callable[[Curves, Floats], Floats],
        times: Floats,
        values: Floats,
        is_share: bool,
    ) -> Limits:
        """For what builds up from each curve's start: a share of subjects, or else a count of events."""
        midway, is_constant = curves.midway[:, None], bool(np.diff(curves.paths.subject).all())
        if times.ndim == 1 and np.ptp(midway) == 0:
            midway = midway[0]
            asked = np.append(times, midway)
        else:
            asked = np.hstack([np.broadcast_to(times, values.shape), midway])

        def with_reference(each: Curves) -> Floats:
            if is_constant:
                return read(each, asked)
            # So that the limits at a time depend on nothing that was measured after it.
            return np.hstack([read(each, times), read(each.at_first_values(), midway)])

        scale = self._scaled_dispersion(
            with_reference, np.hstack([values, values[:, -1:]]), is_share, has_reference=True
        )
        starts, origin = curves.starts[:, None], curves.model.design.timeline.origin
        # A curve is certain where it starts, unless there are events at that very time.
        is_certain = (times <= starts + slack(starts, origin)) & (values % 1 == 0)
        return (_share_limits if is_share else _rate_limits)(values, scale * ~is_certain).around(values)

    def _dispersion_of_one_event(self, curves: Curves, times: Floats) -> Floats:
        """For a hazard with no event in its window, on which all refits agree: the whole cohort's."""
        from scipy.special import ndtri

        if not curves.model.has_training:  # the numbers at risk are not known, so neither are the limits
            return np.full(times.shape, np.nan)
        cohort, design = curves.model.training.cohort, curves.model.design
        entered, left = (np.searchsorted(np.sort(x), times, "right") for x in (cohort.start, cohort.stop))
        exposure = np.maximum(entered - left, 1) * (
            curves.smoothing.of_cause(curves.cause).bandwidth or design.bandwidth
        )
        return ndtri((1 - self.level) / 2) ** 2 * _SQUARED_KERNEL / exposure

    def of_restricted_means(self, curves: Curves, horizons: Floats, means: Floats) -> Limits:
        """Give each mean the limits of a proportion: the share of the time since its start that is lived."""
        if self._is_analytic:
            return self._by_delta_method(curves, "rmst", horizons, means).around(means)
        length = np.maximum(horizons - curves.starts[:, None], _TINY)
        shares = (means / length).clip(0, 1)
        scale = self._scaled_dispersion(
            lambda each: (each.restricted_means(horizons) / length).clip(0, 1), shares, True
        )
        limits = Limits(*(length * each for each in _share_limits(shares, scale))).around(means)
        return self._as_without_tail(curves, "rmst", horizons, limits)

    def of_quantiles(self, curves: Curves, probabilities: Floats, quantiles: Floats, steps: Floats) -> Limits:
        """Where the limits of survival, read at the sorted `steps`, first fall to 1 - p."""
        times = np.append(steps, np.nan)

        def first_reached(survival: Floats) -> Floats:
            padded = np.column_stack([survival, np.zeros(len(survival))]) * (1 - ROUNDING)
            return np.column_stack([times[(padded <= 1 - p).argmax(axis=1)] for p in probabilities])

        lower, upper = map(first_reached, self.of_values(curves, "survival", steps, curves.survival(steps)))
        return Limits(np.fmin(lower, quantiles), np.maximum(upper, quantiles))

    def _spread(self, read: Callable[[Curves], Floats], centre: Floats) -> tuple[Spread, float]:
        """A held-out subject is read only by the halves that lack it. Returns `Refit.widening` too."""
        curves_of, held_out = self.request.for_refits(), self.request.held_out()
        spread = Spread(centre, N_HALVES * self.is_band)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RocsurvWarning)  # the whole fit has given those that matter
            for each, tables in read_refits(self.request.model, lambda twin: read(curves_of(twin))):
                noise_share = each.refit.noise_share
                if held_out is not None and each.half is not None:
                    tables[0][each.half.kept[held_out]] = np.nan
                    noise_share *= math.e  # one tree in e is out of bag
                spread.add(tables, noise_share)
        return spread, each.refit.widening

    def _scaled_dispersion(
        self, read: Callable[[Curves], Floats], centre: Floats, is_share: bool, has_reference: bool = False
    ) -> Floats:
        """The squared critical value times the dispersion, which is about what one event adds to a curve."""
        from scipy.special import stdtrit

        design, (spread, widening) = self.request.model.design, self._spread(read, centre)
        n_units, mean = design.counts.n_units, spread.mean
        variance = widening * spread.variance(scale=scale_of_halves(n_units))
        if is_share:  # a sum of chances that must be 1 may differ between refits by rounding
            variance = np.where((variance < _ROUNDING_VARIANCE) & (mean > 0.5), 0, variance)
        unit_variance = np.maximum(mean * (1 - mean) if is_share else mean, _TINY)
        dispersion = np.minimum(variance / unit_variance, 1 if is_share else np.inf)
        if has_reference:
            # Before events have happened near a subject, all refits agree. Later ones show what one would do.
            later = np.nan_to_num(dispersion[:, -1:])
            pooled = (variance + _PRIOR_EVENTS * later**2) / (unit_variance + _PRIOR_EVENTS * later)
            dispersion = np.maximum(dispersion, np.minimum(pooled, later))[:, :-1]
        n_columns = dispersion.shape[1]
        tail = spread.band_tails(self.level, n_columns, design.seed) if self.is_band else (1 - self.level) / 2
        counts = np.nan_to_num(spread.count[:, :n_columns], nan=2).astype(np.int64)
        freedom = degrees_of_freedom(np.arange(2, max(counts.max(), 2) + 1), n_units)
        critical = np.broadcast_to(stdtrit(freedom, tail), (len(counts), len(freedom)))
        return np.take_along_axis(critical, counts - 2, axis=1) ** 2 * dispersion


def degrees_of_freedom(n_refits: np.ndarray, n_units: int) -> Floats:
    return 1 / (1 / (n_refits - 1) + 1 / (n_units - 1))


def scale_of_halves(n_units: int) -> float:
    """Return what turns the variance between halves into the whole fit's. It is 1 for an even number."""
    return (n_units // 2) / (n_units - n_units // 2)


def _share_limits(share: Floats, scale: Floats) -> Limits:
    """Wilson's: the p for which (share - p)^2 is at most scale p (1 - p)."""
    larger = share + scale / 2 + np.sqrt(scale * share * (1 - share) + scale**2 / 4)
    return Limits(share * (share / np.maximum(larger, _TINY)), np.minimum(larger / (1 + scale), 1))


def _rate_limits(rate: Floats, scale: Floats) -> Limits:
    """Poisson's score limits: the r for which (rate - r)^2 is at most scale r."""
    upper = rate + scale / 2 + np.sqrt(scale * rate + scale**2 / 4)
    return Limits(rate * (rate / np.maximum(upper, _TINY)), upper)

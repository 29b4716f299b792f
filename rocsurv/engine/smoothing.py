"""Kernel smoothing of cumulative-hazard increments."""

from typing import NamedTuple

import numpy as np

from rocsurv.engine.native.compiling import kernel
from rocsurv.engine.timeline import Floats, Integers, Timeline


class Windows(NamedTuple):
    """For each of some sorted times, the event times [first, end) that count, and their weights.

    The weight of event time u is a quadratic in (centre - u) / bandwidth.
    """

    event_times: Floats
    first: Integers
    end: Integers
    left_out: Integers  # an event time that does not count, or -1
    centre: Floats
    coefficients: Floats  # times x 3, lowest power first
    bandwidth: float

    @classmethod
    def around(
        cls, times: Floats, timeline: Timeline, bandwidth: float, boundary: str, leave_out: bool = False
    ) -> "Windows":
        """Lay a kernel around each time. With `leave_out`, an event at the very time does not count."""
        events = timeline.event_times
        start, stop = timeline.first_entry, timeline.follow_up[-1]
        if boundary == "kernel" and stop > start:
            bandwidth = min(bandwidth, (stop - start) / 2)  # so that no time is near both ends
            centre = np.clip(times, start, stop)
            coefficients = _boundary_kernels((centre - start) / bandwidth, (stop - centre) / bandwidth)
        else:
            middle = (start + stop) / 2
            centre = np.clip(times, min(start + bandwidth, middle), max(stop - bandwidth, middle))
            coefficients = np.tile([0.75, 0.0, -0.75], (len(times), 1))
        nearest = np.minimum(np.searchsorted(events, times), len(events) - 1)
        return cls(
            events,
            np.searchsorted(events, centre - bandwidth),
            np.searchsorted(events, centre + bandwidth, side="right"),
            np.where(leave_out & (events[nearest] == times), nearest, -1),
            centre,
            coefficients / bandwidth,
            float(bandwidth),
        )


def _boundary_kernels(from_start: Floats, from_stop: Floats) -> Floats:
    """Mueller and Wang's (1994) Epanechnikov kernel on [-1, q], mirrored at the end of follow-up.

    It is 12 (1 + x) (x (1 - 2q) + (3q^2 - 2q + 1) / 2) / (1 + q)^4, the usual kernel at q = 1.
    """
    q = np.minimum(np.minimum(from_start, from_stop), 1.0)
    slope, level = 1 - 2 * q, (3 * q**2 - 2 * q + 1) / 2
    side = np.where(from_start <= from_stop, 1.0, -1.0)
    return np.column_stack([level, side * (slope + level), slope]) * (12 / (1 + q) ** 4)[:, None]


@kernel
def smooth(
    increments: Floats,
    origin: Integers,
    first: Integers,
    end: Integers,
    row: Integers,
    windows: Windows,
    out: Floats,
) -> None:
    """For each curve, whose increment at event time u is at origin + u, fill `out[row, first:end]`.

    The kernel is a quadratic, so a window needs only three sums, which slide with it. They start afresh
    after each bandwidth, before rounding can build up.
    """
    scale = 1 / windows.bandwidth
    for curve in range(len(origin)):
        anchor, low, high, n_positive = -np.inf, 0, 0, 0
        total = moment = square = 0.0
        for time in range(first[curve], end[curve]):
            start, stop, centre = windows.first[time], windows.end[time], windows.centre[time]
            if (centre - anchor) * scale > 1:
                anchor, low, high, n_positive = centre, start, start, 0
                total = moment = square = 0.0
            for sign, entering, entered in ((1, high, stop), (-1, low, start)):
                for u in range(entering, entered):
                    increment = increments[np.uint64(origin[curve] + u)]
                    y, term = (windows.event_times[np.uint64(u)] - anchor) * scale, sign * increment
                    total, moment, square = total + term, moment + term * y, square + term * y * y
                    n_positive += sign * (increment > 0)
            low, high, x = start, stop, (centre - anchor) * scale
            a, b, c = (
                windows.coefficients[time, 0],
                windows.coefficients[time, 1],
                windows.coefficients[time, 2],
            )
            hazard = (a + x * (b + x * c)) * total - (b + 2 * x * c) * moment + c * square
            n_counted, gap = n_positive, windows.left_out[time]
            if start <= gap < stop and increments[origin[curve] + gap] > 0:
                x = (centre - windows.event_times[gap]) * scale
                hazard -= (a + x * (b + x * c)) * increments[origin[curve] + gap]
                n_counted -= 1
            out[row[curve], time] = hazard if hazard > 0 and n_counted > 0 else 0.0


def smooth_rows(increments: Floats, windows: Windows) -> Floats:
    """Smooth each row of increments, which are at the event times, into hazards at the windows' times."""
    rows, hazards = np.arange(len(increments)), np.empty((len(increments), len(windows.centre)))
    first, end = np.zeros_like(rows), np.full_like(rows, hazards.shape[1])
    smooth(increments.ravel(), rows * increments.shape[1], first, end, rows, windows, hazards)
    return hazards

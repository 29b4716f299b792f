"""Forecasts: the curves after a landmark, from nothing but what was known by then."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from rocsurv.core.design import Design
from rocsurv.core.protocols import Fitted, HazardModel
from rocsurv.core.readers import Smoothing
from rocsurv.curves.curves import Curves
from rocsurv.data.followup.cohort import Paths
from rocsurv.engine.timeline import Integers, slack


class Forecaster(Fitted, Protocol):
    def forecast(
        self,
        history: Paths,
        landmark: float | None,
        in_training: Integers | None = None,
        smoothing: Smoothing | None = None,
    ) -> Curves:
        """The curves of those at risk at the landmark. With None, each is forecast at its own entry."""
        ...


class Model(HazardModel, Forecaster, Protocol):
    """What a fit holds. Unless it knows better, it forecasts by holding the last values still."""

    def forecast(
        self,
        history: Paths,
        landmark: float | None,
        in_training: Integers | None = None,
        smoothing: Smoothing | None = None,
    ) -> Curves:
        return Curves(
            self, known_at(self.design, history, landmark), smoothing or self.smoothing, landmark, in_training
        )


def known_at(design: Design, history: Paths, landmark: float | None) -> Paths:
    """Each subject's last row measured by the landmark, starting there if it is at risk."""
    is_known, entry = np.diff(history.subject, prepend=-1) != 0, history.entry
    if landmark is not None:
        landmark = float(design.snap(landmark))
        latest = landmark + slack(landmark, design.timeline.origin)
        is_known |= design.snap(history.start if history.measured is None else history.measured) <= latest
        at_risk = (design.snap(entry) <= latest) & ~(history.event_time <= latest)
        entry = np.where(at_risk, landmark, np.nan)
    known = np.flatnonzero(is_known)
    last = known[np.diff(history.subject[known], append=len(entry)) != 0]
    return replace(
        history,
        subject=history.subject[last],
        start=history.start[last],
        values=history.values[last],
        entry=entry,
        measured=None,
    )

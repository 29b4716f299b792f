"""A fitted landmark model: a history becomes one row, which a blend reads on the landmark's own clock."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NoReturn

import numpy as np

from rocsurv.core.description import Description, Details
from rocsurv.core.design import Design
from rocsurv.core.half_samples import HalfSample, Refit
from rocsurv.core.readers import Smoothing
from rocsurv.curves.curves import Curves
from rocsurv.curves.landmark import ForecastRange, Landmarks, known_at
from rocsurv.curves.protocols import Model, RowsToExplain, Stack
from rocsurv.curves.shifted import Shifted
from rocsurv.data.followup.cohort import Cohort, Covariate, Paths
from rocsurv.data.formula.syntax import names_in
from rocsurv.data.formula.terms import MEASURED
from rocsurv.engine.timeline import Booleans, Floats, Integers, slack
from rocsurv.errors import RocsurvError, counted, first_few, warn
from rocsurv.learners.causes import CompetingRisks
from rocsurv.learners.landmark.baselines import Baselines, Strata, Stratified, copies_in_strata, fit_baselines
from rocsurv.learners.landmark.curves import StratifiedCurves
from rocsurv.learners.landmark.history import LANDMARK, Summaries
from rocsurv.learners.landmark.stack import kinds_of_event, rows_at, stack


class LandmarkModel(Model):
    """`blend` was fitted to the stack, and is one for each cause if they compete.

    Where the cohort's hazard has a peak or its visits are bunched, `baselines` take the place of the blend's.
    There is one set for each cause.
    """

    holds_out = True

    def __init__(
        self,
        design: Design,
        horizon: float,
        landmarks: Floats,
        summaries: Summaries,
        blend: Model,
        baselines: Sequence[Baselines] = (),
    ) -> None:
        super().__init__(design, blend.n_jobs)
        self.forecast_range: ForecastRange = ForecastRange(horizon, landmarks)
        self.summaries, self.blend, self.baselines = summaries, blend, baselines
        self.smoothing = blend.smoothing

    def drop_training(self) -> None:
        self.blend = self.blend.without_training()
        for cached in ("_stand_ins", "stratified"):
            vars(self).pop(cached, None)

    def of_cause(self, cause: int) -> "LandmarkModel":
        if not self.design.schema.causes:
            return self
        return LandmarkModel(
            (self._training or self.design).of_cause(cause),
            *self.forecast_range,
            self.summaries,
            self.blend.of_cause(cause),
            self.baselines[cause - 1 : cause],
        )

    @property
    def strata(self) -> Strata:
        return Strata(self.design, self.forecast_range, self.blend.design.timeline.event_times)

    def with_own_baselines(self, held_out: bool, kept: Booleans | None = None) -> "LandmarkModel":
        """Return the model with a baseline for each landmark. A refit gives the subjects that it `kept`."""
        copies = copies_in_strata(self.training, self.strata, self.summaries, kept)
        baselines = [
            fit_baselines(x.training, x.blend, x.strata, copies, self._stand_ins if held_out else None)
            for x in map(self.of_cause, range(1, max(len(self.design.schema.causes), 1) + 1))
        ]
        return LandmarkModel(self.training, *self.forecast_range, self.summaries, self.blend, baselines)

    @cached_property
    def stratified(self) -> Model:
        """The hazard on the study's own time axis, of a model that has `baselines`."""
        if causes := self.design.schema.causes:
            return CompetingRisks(self.design, [self.of_cause(k + 1).stratified for k in range(len(causes))])
        return Stratified(self.design, self.blend, self.strata, self.baselines[0])

    def refit(self, half: HalfSample) -> "Refit[LandmarkModel]":
        """Fit the blend again to half of the subjects. The landmarks and the summaries' scales are kept."""
        copies = self.blend.training.cohort
        of_copies = half._replace(kept=half.kept[copies.ids])
        if kinds_of_event(of_copies.cohort(copies)) < kinds_of_event(copies):
            raise RocsurvError(
                "Confidence limits come from refits on halves of the subjects, but too few have an event "
                "within the horizon of a landmark. Lengthen the horizon, add landmarks, or leave out confInt."
            )
        twins, noise_share, widening = self.blend.refit(of_copies)
        models = (LandmarkModel(self.training, *self.forecast_range, self.summaries, twin) for twin in twins)
        models = (each.with_own_baselines(False, half.kept) if self.baselines else each for each in models)
        return Refit(tuple(models), noise_share, widening)

    def smoothed(self) -> Model:
        return self.blend

    def columns_used(self) -> Integers:
        return np.setdiff1d(self.summaries.owner[self.blend.columns_used()], -1)

    @cached_property
    def _stand_ins(self) -> Integers:
        """By training subject: a copy that is held out whenever it is. Any will do for one with no copy."""
        copies, unit = self.blend.training.cohort, self.training.cohort.unit
        can_be = self.blend.can_hold_out(np.arange(copies.n_subjects))
        by_unit = np.full(self.training.cohort.n_units, can_be.argmax())
        by_unit[unit[copies.ids]] = np.arange(copies.n_subjects)
        return by_unit[unit]

    def can_hold_out(self, subjects: Integers) -> Booleans:
        return self.blend.can_hold_out(self._stand_ins[subjects])

    def stack_of(self, cohort: Cohort | None) -> Stack:
        horizon, landmarks = self.forecast_range
        if cohort is None and self.blend.has_training:
            copies = self.blend.training.cohort
        elif len(rows_at(cohort := cohort or self.training.cohort, landmarks)[0]):
            copies = stack(self.design, cohort, landmarks, horizon, self.summaries)
        else:
            raise RocsurvError(
                f"No subject of data is at risk at the model's landmarks, {self.forecast_range.span}."
            )
        return Stack(self.blend, copies, copies.values[copies.first_rows, -1], self.summaries.owner)

    def increment_reader(self, *_: object, **__: object) -> NoReturn:
        raise RocsurvError(
            "A landmark model forecasts from a landmark, and has no hazard that follows the covariates from "
            "moment to moment. Score its forecasts with brier or auc, or fit rocBlend for that hazard."
        )

    hazard_reader = increment_reader

    def players(self) -> tuple[tuple[Covariate, ...], Integers]:
        """A marker plays with its history. Rows share their landmark, so any player may hold that."""
        columns, owner = self.blend.design.schema.covariates, self.summaries.owner
        own = [j for j, column in enumerate(columns) if owner[j] < 0 and column.name != LANDMARK]
        player, covariates = np.maximum(owner, 0), self.design.schema.covariates
        player[own] = len(covariates) + np.arange(len(own))
        return (*covariates, *(columns[j] for j in own)), player

    def contributions(self, contrast: RowsToExplain) -> Floats:
        return self.blend.contributions(contrast)

    def along(self, paths: Paths, smoothing: Smoothing, in_training: Integers | None = None) -> Curves:
        """Forecast from each subject's only row. A path is refused, since it needs a landmark."""
        if np.any(np.diff(paths.subject) == 0):
            raise RocsurvError(
                "A landmark model forecasts from what was known by some time, and these subjects' covariates "
                "change. Say from when: give landmark= a time, or 'visits' for a forecast at each visit."
            )
        return self.forecast(paths, None, in_training, smoothing)

    def forecast(
        self,
        history: Paths,
        landmark: float | Landmarks | None,
        in_training: Integers | None = None,
        smoothing: Smoothing | None = None,
    ) -> Curves:
        known = known_at(self.design, history, landmark)
        paths, (first, last) = known.paths, self.forecast_range.landmarks[[0, -1]]
        start = paths.entry if landmark is not None or history.is_dated else np.maximum(paths.entry, first)
        self._warn_outside(start)
        self._warn_if_undated(history)
        time = np.nan_to_num(start[paths.subject])
        values = self.summaries.read(history, known.rows, time)
        values[:, -1] = values[:, -1].clip(first, last)
        if self.baselines:
            values[:, -1] = self.strata.landmark(self.strata.of(time))
        row = replace(paths, start=np.zeros(len(time)), values=values, entry=0 * start, holds_at_start=False)
        numbers = None if in_training is None else self._stand_ins[in_training[known.subject]]
        elapsed = Curves(self.blend, row, smoothing or self.smoothing, 0.0, numbers)
        if self.baselines:
            return StratifiedCurves(self, replace(paths, entry=start), known.landmark, elapsed, numbers)
        return Shifted(
            self, replace(paths, entry=start), known.landmark, elapsed, self.forecast_range.horizon
        )

    def _warn_outside(self, times: Floats) -> None:
        first, last = self.forecast_range.landmarks[[0, -1]]
        leeway = slack(times, self.design.timeline.origin)
        if len(outside := np.unique(times[(times + leeway < first) | (times - leeway > last)])):
            warn(
                f"The model's landmarks are {self.forecast_range.span}, so forecasts from "
                f"{first_few(f'{time:g}' for time in outside)} go beyond what it learnt, and are made as if "
                "from the nearest. Refit with landmarks= that cover them."
            )

    def _warn_if_undated(self, history: Paths) -> None:
        told = () if history.remeasured is None else history.remeasured.covariates
        lacking = [x.column for x in self.summaries.markers if x.is_dated and x.column not in told]
        if lacking and np.any(np.diff(history.subject) == 0):
            names = sorted({name for j in lacking for name in names_in(self.design.schema.expressions[j])})
            warn(
                "The model learnt from how often each test was made, but these rows lack "
                f"{first_few(name + MEASURED for name in names)}. A result that repeats is then taken to be "
                "carried forward. Keep those columns, as join_data writes them."
            )

    def describe(self) -> Description:
        of_blend = self.blend.describe()
        horizon, landmarks = self.forecast_range
        where = f"{counted(len(landmarks), 'landmark')} {self.forecast_range.span}"

        def details() -> Details:
            copies = self.blend.training.cohort
            own = (
                f"The stack has {copies.n_subjects:,} forecasts of {len(np.unique(copies.ids)):,} subjects. "
                "In the controls, sizes count those forecasts, and times run from the landmark."
            )
            found = of_blend.details()
            return found._replace(settings=[own, *found.settings])

        return of_blend._replace(
            name="the landmark model",
            title=f"Landmark model. {of_blend.title}",
            lines=[f"Forecasts up to {horizon:g} ahead, learnt from {where}", *of_blend.lines],
            machinery=[
                self.summaries.in_words(self.design.schema.names),
                *["The hazard or the rate of visits changes sharply, so each landmark has its own baseline"]
                * bool(self.baselines),
                *of_blend.machinery,
            ],
            details=details,
        )

"""`brier`."""

from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from numpy.typing import ArrayLike

from rocsurv.core.arguments import AskedTimes, landmark_times, positive_number, score_level, whole_number
from rocsurv.display.plots.files import finished
from rocsurv.display.text.blocks import Block
from rocsurv.display.text.caption import Caption
from rocsurv.display.text.scores import brier_blocks
from rocsurv.evaluation.external import RiskFunction
from rocsurv.evaluation.forecasts import Forecast, brier_tables, skill_of, tabulate
from rocsurv.evaluation.influence import Pairable
from rocsurv.evaluation.measures.benefit import net_benefit, read_thresholds
from rocsurv.evaluation.measures.calibration import in_groups, overall, smooth_curve
from rocsurv.evaluation.sample import Reading, ValidationSample
from rocsurv.evaluation.windows import Risks, Window, forecast_notes, plan_forecasts, steps_over
from rocsurv.models.fit import Fit
from rocsurv.models.hints import Cause, Entry, Ids, Table, Times, Weights
from rocsurv.models.scores.score import ScalarScore, read_risks, when_scored

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BrierScore(ScalarScore):
    """What `brier` returns. Lower is better.

    Attributes
    ----------
    value, null
        The score averaged over the span of the times, for the fit and for the Kaplan-Meier curve of the
        same subjects, which uses no covariate. With several landmarks, the mean over them.
    se, lower, upper
        The standard error and confidence limits of `value`. Both tables have them too.
    skill, skillSe
        1 - value / null, the share of the error that the fit removes, and its standard error.
    table, byTime
        The score at each time: `Time`, `brier`, `null` and the number `atRisk`, after any `landmark`.
    byLandmark
        For each `landmark` (NaN for entry): the last time scored (`until`), the `subjects`, their `events`
        by then, and `brier`, `null` and `skill` as means over its times.
    measuredOn, notes
        On which data, and what to be wary of.
    """

    skillSe = float("nan")  # the first release's pickles have none

    def __init__(self, sample: ValidationSample, windows: list[Window], risks: Risks, level: float) -> None:
        self._forecasts = [Forecast(x.landmark, x.follow_up, x.times, 1 - risks(x)) for x in windows]
        self._name, self._level, self._caption = sample.name, level, Caption.of(sample.schema, sample.cause)
        self.measuredOn, self.notes = sample.measured_on, forecast_notes(sample, windows)
        both, self.byTime, self.byLandmark = brier_tables(self._forecasts, level)
        self.value, self.null = map(float, both.value)
        self.skill, self.skillSe = skill_of(self.value, self.null), float((both[0] / both[1]).se)
        self._pairable = Pairable.of(both[0], sample.cohort, when_scored(windows))

    def calibration(
        self,
        time: float | None = None,
        landmark: float | Entry | None = None,
        groups: int | None = None,
        *,
        confInt: float | None = None,
    ) -> pd.DataFrame:
        """Predicted against observed risk of an event by `time`, in groups of like prediction.

        `observed` is one minus the group's Kaplan-Meier curve, with limits on the log-log scale. It is
        NaN if the group's follow-up ends too soon. Equal predictions are never split between groups.

        Parameters
        ----------
        time
            One of the times scored. By default, each landmark's last.
        landmark
            One of the landmarks. By default, all that were scored at `time`.
        groups
            By default one for every 60 subjects, but at least 2 and at most 10.
        confInt
            The level of the limits. By default, this score's own.
        """
        groups = None if groups is None else whole_number("groups", groups, 1)
        return tabulate(
            partial(in_groups, groups=groups), self._forecasts, time, landmark, self._level_of(confInt)
        )

    def calibrationSummary(
        self,
        time: float | None = None,
        landmark: float | Entry | None = None,
        *,
        confInt: float | None = None,
    ) -> pd.DataFrame:
        """The `observed` and `expected` risk, their `ratio`, and the calibration `slope`, with limits.

        The ratio and the slope should be 1. A slope below 1 means that the risks are too extreme.
        `time`, `landmark` and `confInt` are as in `calibration`.
        """
        return tabulate(overall, self._forecasts, time, landmark, self._level_of(confInt))

    def calibrationCurve(
        self,
        time: float | None = None,
        landmark: float | Entry | None = None,
        *,
        confInt: float | None = None,
    ) -> pd.DataFrame:
        """The `observed` risk as a smooth function of the `predicted`, with pointwise limits.

        `time`, `landmark` and `confInt` are as in `calibration`.
        """
        return tabulate(smooth_curve, self._forecasts, time, landmark, self._level_of(confInt))

    def netBenefit(
        self,
        time: float | None = None,
        landmark: float | Entry | None = None,
        thresholds: ArrayLike | None = None,
        *,
        confInt: float | None = None,
    ) -> pd.DataFrame:
        """The net `benefit` of treating those whose risk is at least each threshold, with limits.

        `all` is that of treating everyone, and `treated` the share who are. `thresholds` are by default
        0.01 to 0.99, and `time`, `landmark` and `confInt` are as in `calibration`.
        """
        measure = partial(net_benefit, thresholds=read_thresholds(thresholds))
        return tabulate(measure, self._forecasts, time, landmark, self._level_of(confInt))

    def plot(
        self, type: Literal["time", "landmark", "calibration", "smooth", "benefit"] = "time", **options: Any
    ) -> "Axes":
        """Draw the score by "time" or by "landmark", or one of three tables, and return the Axes.

        "calibration", "smooth" and "benefit" take the arguments of `calibration`, `calibrationCurve` and
        `netBenefit`. The first two show the distribution of the risks along their foot.
        All take `ax`, and a `label` to overlay several.
        """
        from rocsurv.display.plots.brier import draw_brier

        tables = {
            "calibration": self.calibration,
            "smooth": self.calibrationCurve,
            "benefit": self.netBenefit,
        }
        level = self._level_of(options.get("confInt"))
        shown = self._label, self.byTime, self.byLandmark, tables, partial(risks_of, self), level, type
        return finished(lambda own: draw_brier(*shown, **own), options, self._caption)

    def _blocks(self) -> list[Block]:
        errors = self.se, self.skillSe
        return brier_blocks(
            self._label, self.value, self.null, errors, self._level, self.byTime, self.byLandmark
        )


def risks_of(
    score: BrierScore, time: float | None = None, landmark: float | Entry | None = None
) -> pd.DataFrame:
    """Each subject's predicted `risk`, for a plot. A function, since a method would be public."""
    forecasts = score._forecasts  # noqa: SLF001
    return tabulate(lambda _, risk, *__: pd.DataFrame({"risk": risk}), forecasts, time, landmark, 0.95)


def brier(
    object: Fit | str,
    data: Table | None = None,
    *,
    id: Ids | None = None,
    times: Times | None = None,
    landmark: Times | Entry | None = None,
    horizon: float | None = None,
    risk: ArrayLike | RiskFunction | None = None,
    cause: Cause | None = None,
    weights: Weights | None = None,
    timeVar: str | None = None,
    confInt: float = 0.95,
    state: Cause | None = None,
) -> BrierScore:
    """The Brier score: the mean squared error of predicted survival, weighted for censoring. Lower is better.

    A prediction uses only what was known when it was made: the covariates at entry, or at the landmark.

    Parameters
    ----------
    object
        A fit, or with `risk` the outcome, such as "Surv(time, status)".
    data
        Subjects with outcomes. If None, the training subjects: out of bag for a forest, and for a tree
        an apparent score, which flatters it.
    id
        A column name or a vector. By default, the fit's id column.
    times
        When to compare prediction and outcome, on the data's own time axis. By default 100 even steps
        up to the 0.9 quantile of follow-up, or a landmark model's horizon. Each of several landmarks takes
        the times after it.
    landmark
        A time, or several. Those under observation then are predicted from their latest covariates.
        With "entry" the horizon, and the result's times, count from each subject's own entry.
    horizon
        Instead of `times`: 100 even steps over this length of time after each landmark, or else after the
        first entry. The value is then the mean up to the horizon, and `table` ends with the score at it.
    risk
        Another model's chances of the event by each time. An array is subjects x `times`, with the subjects
        in the order in which `data` first shows them. A function `risk(rows, times, landmark)` gets each
        subject's latest row of `data`, without the outcome, and returns rows x times. A pandas object that
        is indexed by the ids, or by the rows' labels, is matched by them. If the times count from each
        subject's own entry, the function's landmark is "entry".
    cause
        With competing risks, the cause whose incidence is scored. By default the first.
    weights
        Case weights for the rows of `data`. By default the fit's column of weights, if it had one.
    timeVar
        With `risk`: the column of visit times, for data with a row per visit.
    confInt
        The level of the confidence limits. With False they are NaN.
    state
        For a multi-state model, the state whose chance is scored. The null model gives each subject the share
        in it among those who started in the same state. Censoring must not depend on the state.

    Returns
    -------
    BrierScore
        The score with its limits, and the calibration and net benefit of the same predictions.

    Examples
    --------
    >>> from rocsurv import brier
    >>> data = {"time": [1, 2, 3, 4], "status": [1, 1, 1, 0]}
    >>> round(brier("Surv(time, status)", data, risk=[0.9, 0.6, 0.2, 0.1], times=2.5).value, 3)
    0.055
    """
    (at, horizons), landmarks = AskedTimes.read(times, horizon), landmark_times(landmark)
    horizons = None if horizons is None else steps_over(positive_number("horizon", horizon))
    reading, level = Reading(timeVar, weights, cause, state=state), score_level(confInt)
    sample, risks = read_risks(object, data, id, reading, risk, at, landmarks, as_chances=True)
    return BrierScore(sample, plan_forecasts(sample, landmarks, at, horizons), risks, level)

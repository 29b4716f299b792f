"""`brier`."""

from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from rocsurv.core.arguments import positive_number, time_points, whole_number
from rocsurv.display.text.scores import brier_text
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.brier import forecasts_to_score
from rocsurv.evaluation.forecasts import Forecast, brier_tables, calibration_table, skill_of
from rocsurv.evaluation.scored import read_scored
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.hints import Ids, Table, Times
from rocsurv.models.scores.score import Score

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BrierScore(Score):
    """What `brier` returns. Lower is better.

    Attributes
    ----------
    value, null
        The score averaged over the span of the times, for the fit and for the Kaplan-Meier curve of the
        same subjects, which uses no covariate. With several landmarks, the mean over them.
    skill
        1 - value / null: the share of the error that the fit removes.
    byTime
        `Time`, `brier`, `null` and the number `atRisk`, preceded by the `landmark` if there is any.
    byLandmark
        For each `landmark` (NaN for entry): the last time scored (`until`), the `subjects`, their `events`
        by then, and `brier`, `null` and `skill`.
    measuredOn, notes
        On which data, and what to be wary of.
    """

    def __init__(
        self, forecasts: list[Forecast], name: str, measured_on: str, notes: tuple[str, ...]
    ) -> None:
        self._forecasts, self._name = forecasts, name
        self.measuredOn, self.notes = measured_on, notes
        self.byTime, self.byLandmark = brier_tables(forecasts)
        self.value, self.null = (float(self.byLandmark[column].mean()) for column in ("brier", "null"))
        self.skill = skill_of(self.value, self.null)

    def calibration(
        self, time: float | None = None, landmark: float | None = None, groups: int | None = None
    ) -> pd.DataFrame:
        """Predicted against observed risk of an event by `time`, in groups of like prediction.

        `observed` is one minus the group's Kaplan-Meier curve, with 95% limits on the log-log scale. It is
        NaN if the group's follow-up ends too soon. Equal predictions are never split between groups.

        Parameters
        ----------
        time
            One of the times scored. By default, each landmark's last.
        landmark
            One of the landmarks. By default, all that were scored at `time`.
        groups
            By default one for every 60 subjects, but at least 2 and at most 10.
        """
        groups = None if groups is None else whole_number("groups", groups, 1)
        return calibration_table(self._forecasts, time, landmark, groups)

    def plot(self, type: Literal["time", "landmark", "calibration"] = "time", **options: Any) -> "Axes":
        """Draw the score by "time" or by "landmark", or the "calibration", and return the Axes.

        All take `ax`, and a `label` to overlay several. "calibration" takes that method's arguments too.
        """
        from rocsurv.display.plots.brier import draw_brier

        return draw_brier(self._label, self.byTime, self.byLandmark, self.calibration, type, **options)

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return brier_text(self._label, self.value, self.null, self.byTime, self.byLandmark)


def brier(
    object: Fit,
    data: Table | None = None,
    *,
    id: Ids | None = None,
    times: Times | None = None,
    landmark: Times | None = None,
    horizon: float | None = None,
) -> BrierScore:
    """The Brier score: the mean squared error of predicted survival, weighted for censoring. Lower is better.

    A prediction uses only what was known when it was made: the covariates at entry, or at the landmark.

    Parameters
    ----------
    object
        A fitted tree or forest.
    data
        Subjects with outcomes. If None, the training subjects: out of bag for a forest, and for a tree
        an apparent score, which flatters it.
    id
        A column name or a vector. By default, the fit's id column.
    times
        When to compare prediction and outcome, on the data's own time axis. By default 100 even steps
        up to the 0.9 quantile of follow-up. Each of several landmarks takes the times after it.
    landmark
        A time, or several. Those under observation then are predicted from their latest covariates.
    horizon
        Instead of `times`: 100 even steps over this length of time after each landmark, or first entry.
    """
    model = model_of(object)
    if times is not None and horizon is not None:
        raise RocsurvError("times and horizon both say when to score. Give one of them.")
    times = None if times is None else time_points("times", times)
    horizon = None if horizon is None else positive_number("horizon", horizon)
    landmarks = None if landmark is None else time_points("landmark", landmark)
    scored = read_scored(model, data, id, "none")
    forecasts, notes = forecasts_to_score(model, scored, landmarks, times, horizon)
    return BrierScore(forecasts, scored.name, scored.measured_on, notes)

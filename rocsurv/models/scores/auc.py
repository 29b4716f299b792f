"""`auc`."""

from functools import partial
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from rocsurv.core.arguments import AskedTimes, landmark_times, score_level
from rocsurv.display.plots.files import plotter
from rocsurv.display.text.blocks import Block
from rocsurv.display.text.caption import Caption
from rocsurv.display.text.scores import auc_blocks, window_text
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.external import RiskFunction
from rocsurv.evaluation.influence import Pairable
from rocsurv.evaluation.measures.auc import auc_tables, rounded
from rocsurv.evaluation.sample import Reading, ValidationSample
from rocsurv.evaluation.windows import Risks, Window, forecast_notes, plan_forecasts
from rocsurv.models.fit import Fit
from rocsurv.models.hints import Cause, Entry, Ids, Table, Times, Weights
from rocsurv.models.scores.score import ScalarScore, read_risks, when_scored

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AucScore(ScalarScore):
    """What `auc` returns. Higher is better, and chance is 0.5.

    Attributes
    ----------
    value, se, lower, upper
        The AUC, or the mean of several, with its standard error and confidence limits.
    table, byTime
        For each `Time`, and `landmark` if there is any: the `AUC` with its limits, and the numbers of
        `cases` and `controls`.
    curve
        For each of those, the `FPR` and `TPR` of calling those at or above a `threshold` cases.
    measuredOn, notes
        On which data, and what to be wary of.
    """

    def __init__(self, sample: ValidationSample, windows: list[Window], risks: Risks, level: float) -> None:
        self._name, self._level, self._caption = sample.name, level, Caption.of(sample.schema, sample.cause)
        self.measuredOn, self.notes = sample.measured_on, forecast_notes(sample, windows)
        mean, self.byTime, self.curve = auc_tables(windows, risks, level)
        self.value, self._pairable = float(mean.value), Pairable.of(mean, sample.cohort, when_scored(windows))

    def plot(self, **options: Any) -> "Axes":
        """Draw the ROC curves, and return the Axes. Takes `ax`, and a `label` to overlay several."""
        from rocsurv.display.plots.scores import draw_roc

        grouped = self.curve.groupby([name for name in ("landmark", "Time") if name in self.curve])
        curves = [
            (partial(window_text, row.get("landmark"), row["Time"]), row["AUC"], curve)
            for row, (_, curve) in zip(self.byTime.to_dict("records"), grouped, strict=True)
        ]
        return plotter(draw_roc, options, self._caption)(self._label, curves)

    def _blocks(self) -> list[Block]:
        return auc_blocks(self._label, self.value, self.se, self._level, self.byTime)


def auc(
    object: Fit | str,
    data: Table | None = None,
    *,
    horizon: Times | None = None,
    landmark: Times | Entry | None = None,
    id: Ids | None = None,
    risk: ArrayLike | RiskFunction | None = None,
    cause: Cause | None = None,
    weights: Weights | None = None,
    timeVar: str | None = None,
    times: Times | None = None,
    confInt: float = 0.95,
    state: Cause | None = None,
) -> AucScore:
    """The cumulative/dynamic AUC: how often one who has the event within the horizon was given a higher
    risk than one who does not. It is weighted for censoring, and a tie counts one half.

    Parameters
    ----------
    object
        A fit, a formula with one marker such as "Surv(time, status) ~ score", or with `risk` the outcome.
    data, id, landmark, weights, timeVar, confInt
        As for `brier`.
    horizon
        A length of time after each landmark, or after the first entry. There may be several.
    risk
        As for `brier`, with a column for each horizon or time. Any score will do, if higher means riskier.
    cause
        With competing risks, the cause of the cases, by default the first. The others' events are controls.
    times
        Instead of `horizon`: times on the data's own axis. Each of several landmarks takes those after it.
    state
        For a multi-state model, the state that the cases are in at the time.

    Returns
    -------
    AucScore
        The areas with their limits, and the curves.

    Examples
    --------
    >>> from rocsurv import auc
    >>> data = {"time": [1, 2, 3, 4, 5], "status": [1, 1, 1, 0, 1], "score": [9, 4, 5, 2, 1]}
    >>> round(auc("Surv(time, status) ~ score", data, horizon=2.5).value, 3)
    0.833
    """
    (at, horizons), landmarks = AskedTimes.read(times, horizon), landmark_times(landmark)
    if at is None and horizons is None:
        raise RocsurvError("Say by when a case has the event: give horizon= or times=.")
    if horizons is not None and not horizons.all():
        raise RocsurvError("horizon must be above 0. It is a length of time after the landmark.")
    reading, level, columns = (
        Reading(timeVar, weights, cause, state=state),
        score_level(confInt),
        horizons if at is None else at,
    )
    sample, risks = read_risks(object, data, id, reading, risk, columns, landmarks, as_chances=False)
    windows = plan_forecasts(sample, landmarks, at, horizons)
    return AucScore(sample, windows, risks if sample.model is None else lambda x: rounded(risks(x)), level)

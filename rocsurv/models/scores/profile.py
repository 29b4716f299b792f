"""`profile`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rocsurv.core.arguments import AskedTimes, choice, flag, is_entry, time_point
from rocsurv.core.control import given_controls
from rocsurv.curves.bandwidth import smoothing_of
from rocsurv.curves.request import Request
from rocsurv.curves.table import Predicted
from rocsurv.display.plots.files import plotter
from rocsurv.display.text.blocks import Block, Paragraph
from rocsurv.display.text.caption import Caption
from rocsurv.display.text.html import Shown
from rocsurv.display.text.predictions import prediction_basis, quantity
from rocsurv.display.text.scores import combination_labels, held_values, profile_blocks
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, counted, warn
from rocsurv.evaluation.profile import ReferenceSubjects, Varied, held_at, profile_times, read_vary
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.hints import Cause, Entry, Times
from rocsurv.models.prediction import Prediction, predicted_of
from rocsurv.models.question import cause_to_read, read_confidence

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Recipe(NamedTuple):
    """What is needed to predict at other values of the varied covariates."""

    request: Request
    varied: Varied
    typical: Floats
    n_subjects: int  # whom the typical values or the average stand for


@dataclass(frozen=True, repr=False, eq=False)
class Profile(Shown):
    """What `profile` returns.

    Attributes
    ----------
    table
        A row for each combination of the varied covariates and each time, with any confidence limits.
    held
        The values of the other covariates. It is empty for an average.
    type
        What was predicted.
    """

    table: pd.DataFrame
    held: dict[str, Any]
    type: str
    _combinations: pd.DataFrame
    _prediction: Prediction
    _recipe: _Recipe | None = None  # older pickles lack it

    @property
    def times(self) -> Floats:
        """The times of the columns of `to_numpy()`."""
        return self._prediction.times

    def to_numpy(self) -> Floats:
        """The values as combinations x times, with the last varied covariate changing fastest."""
        return self._prediction.to_numpy()

    @property
    def lower(self) -> Floats | None:
        """The lower confidence limits, shaped as `to_numpy()`; None without `confInt`."""
        return self._prediction.lower

    @property
    def upper(self) -> Floats | None:
        """The upper confidence limits, as `lower`."""
        return self._prediction.upper

    def plot(self, **options: Any) -> "Axes":
        """Draw a curve over time for each combination, and return the Axes.

        At one time, the number with the most values is on the x-axis, over a rug of its training data. If
        `vary` only named it, it is drawn at up to 40 values. Takes `ax` and `bands`, and over time also
        `atRisk`, `marks` and `ghN`, as `Prediction.plot` does. A factor or a binary covariate is drawn as
        points at one time, and over time it has a row of numbers at risk for each of its values.
        """
        from rocsurv.display.plots.profile import draw_at_one_time, draw_over_time, is_discrete

        predicted, combinations = predicted_of(self._prediction), self._combinations
        caption = Caption.of(predicted.curves.model.design.schema)
        if len(self.times) > 1:
            return plotter(draw_over_time, options, caption)(predicted, combinations, self._others(6))
        draw, training = plotter(draw_at_one_time, options, caption), predicted.curves.model.training
        columns = {name: training.schema.names.index(name) for name in combinations}
        is_number = {name: not is_discrete(training, j, combinations[name]) for name, j in columns.items()}
        along = max(columns, key=lambda name: (is_number[name], combinations[name].nunique()))
        if (recipe := self._recipe) and (
            finer := recipe.varied.finer(training, columns[along])
        ) is not recipe.varied:
            request = recipe.request._replace(
                paths=finer.paths(recipe.typical, recipe.request.paths.entry[0])
            )
            confidence = predicted.confidence and predicted.confidence._replace(request=request)
            curves, combinations = request.curves(), finer.combinations(training)
            values = curves.values(self.type, self.times)
            predicted = Predicted(curves, self.type, self.times, values).with_limits(confidence)
        return draw(predicted, combinations, along, self._others(6))

    def _others(self, most: int) -> str:
        """Say at which values the other covariates were held, or over whom they were averaged."""
        if self._recipe is None or (population := self._recipe.request.population) is None:
            return f"Held at: {held_values(self.held, most)}" if self.held else ""
        n_averaged, n_subjects = len(population.shares), self._recipe.n_subjects
        some = f"{n_averaged:,} of " * (n_averaged < n_subjects)
        return f"Averaged over {some}the {counted(n_subjects, 'training subject')}"

    def _blocks(self) -> list[Block]:
        predicted = predicted_of(self._prediction)
        wide = pd.DataFrame(self.to_numpy(), combination_labels(self._combinations), self.times)
        notes = [self._others(12), *(x.capitalize() for x in prediction_basis(predicted.curves))]
        if predicted.confidence is not None:
            notes.append(f"The {predicted.confidence.name} are in .table")
        table = profile_blocks(wide, quantity(predicted.curves, self.type))
        return [*table, *(Paragraph(f"{note}.") for note in notes if note)]


def profile(
    fit: Fit,
    vary: str | Sequence[str] | Mapping[str, ArrayLike | None],
    *,
    type: Literal["hazard", "survival", "risk", "cumhaz", "incidence"] = "hazard",
    times: Times | None = None,
    h: float | Literal["cv", "node"] | Callable[[float], float] | None = None,
    cause: Cause | None = None,
    confInt: float | None = None,
    band: bool = False,
    landmark: float | Entry | None = None,
    average: bool = False,
    horizon: Times | None = None,
) -> Profile:
    """Predict a curve for each combination of some covariates' values, all held constant over time.

    The other covariates stay at their median or commonest level among the training subjects at entry.
    The curves describe the fit. They are not the effect of changing a covariate. Trees split on ranks among
    those at risk, so a constant value can cross a cut as time passes, and its hazard then steps.

    Parameters
    ----------
    fit
        Any fitted model.
    vary
        Values by covariate, named as in `fit.vNames`: {"karnofsky": [60, 80]}. A name alone, or a list
        of names, takes a factor's levels or a number's quartiles.
    type
        "hazard", "survival", "risk", "cumhaz" or "incidence".
    times
        By default, from the first entry to the fit's `tau`. At one time, the plot is against the covariate.
    h
        The bandwidth that smooths the hazard, as in `predict`'s control.
    cause
        With competing risks, as in `predict`.
    confInt, band
        Confidence limits for each curve, as in `predict`.
    landmark
        A time from which the curves start. The other covariates are then those of the training subjects at
        risk at that time. A landmark model starts from its first landmark by default. "entry" starts the
        curves at the training subjects' median entry, with the other covariates as they were at entry.
    average
        Give the mean of the training subjects' predictions, each with its own values of the other
        covariates, in place of a typical subject's. Of a larger cohort, 500 subjects are used.
        Limits treat those subjects as fixed.
    horizon
        Instead of `times`: one or more lengths of time after the landmark, or else after the first entry.

    Returns
    -------
    Profile
        With a row of `to_numpy()` for each combination.

    Examples
    --------
    >>> from rocsurv import datasets, profile, rocForest
    >>> aids = datasets.simu_aids(200, seed=1)
    >>> fit = rocForest("Surv(start, stop, event) ~ karnofsky + drug", aids, "patient", seed=1)
    >>> profile(fit, {"karnofsky": [60, 80, 100]}, type="risk", times=12, average=True).table.shape
    (3, 3)
    """
    model, training = model_of(fit), model_of(fit).training
    kind = choice("type", type, by_prefix=("survival", "hazard"), in_full=("risk", "cumhaz", "incidence"))
    if h is not None and kind != "hazard":
        raise RocsurvError(f"h smooths the hazard only. Leave it out with type={kind!r}.")
    smoothing = smoothing_of(model, None if h is None else given_controls({"h": h})["h"])
    asked, entries = AskedTimes.read(times, horizon), training.cohort.start[training.cohort.first_rows]
    start: float | None
    if from_entry := is_entry(landmark):
        if flag("average", average) and np.ptp(entries) > 0:
            raise RocsurvError(
                "An average curve has one start, and the training subjects enter at different times. "
                "Give landmark= a time, or leave out average."
            )
        start = float(np.quantile(entries, 0.5, method="lower"))
    elif landmark is not None:
        start = time_point("landmark", landmark)
    else:
        start = None if (learnt := model.forecast_range) is None else float(learnt.landmarks[0])
    origin = training.timeline.first_entry if start is None else start
    if start is None and horizon is not None and np.ptp(entries) > 0:
        warn(
            f"The horizon counts from the first entry, at {origin:g}, while predict counts it from each "
            "subject's own. Give landmark= a time, or 'entry' for the median entry."
        )
    varied, reference = (
        read_vary(vary, training),
        ReferenceSubjects.of(training, None if from_entry else start),
    )
    if (times := asked.counted_from(origin)) is None:
        times = profile_times(model, kind, start)
    typical, population = reference.typical(training), None
    if flag("average", average):
        population = reference.population(varied)
    paths = varied.paths(typical, origin)
    number = cause_to_read(training.schema, kind, cause)
    request = Request(model, paths, smoothing, start, None, number, population)
    confidence = read_confidence(request, confInt, band)
    if band and len(times) == 1:
        raise RocsurvError("A band holds at all of a curve's times, and here is only one. Leave out band.")
    prediction = Prediction(Predicted.of(request.curves(), kind, times).with_limits(confidence), request)
    values, shown = prediction.pred.loc[:, "Time":], varied.combinations(training)
    keys = shown.loc[shown.index.repeat(len(times))].reset_index(drop=True)
    table = keys.rename(columns=lambda name: f"{name}_value" if name in values else name).join(values)
    held = held_at(training, typical, varied) if population is None else {}
    return Profile(
        table, held, kind, shown, prediction, _Recipe(request, varied, typical, len(reference.values))
    )

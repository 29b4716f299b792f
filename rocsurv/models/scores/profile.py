"""`profile`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from numpy.typing import ArrayLike

from rocsurv.core.arguments import choice, time_points, with_options
from rocsurv.core.control import given_controls
from rocsurv.curves.bandwidth import smoothing_of
from rocsurv.curves.request import Request
from rocsurv.curves.table import Predicted
from rocsurv.display.text.blocks import Block
from rocsurv.display.text.html import Shown
from rocsurv.display.text.scores import combination_labels, profile_blocks
from rocsurv.display.text.words import QUANTITIES
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.profile import profile_curves, profile_times
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.hints import Cause, Times
from rocsurv.models.prediction import Prediction, cause_to_read, predicted_of, read_confidence

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Profile(Shown):
    """What `profile` returns.

    `table` has a row for each combination of the varied covariates and each time. `held` has the values
    of the other covariates.
    """

    table: pd.DataFrame
    held: dict[str, Any]
    type: str
    _combinations: pd.DataFrame
    _prediction: Prediction
    _cause: str | None = None

    @property
    def _quantity(self) -> str:
        return QUANTITIES[self.type] + ("" if self._cause is None else f" of cause {self._cause}")

    @property
    def times(self) -> Floats:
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
        """Draw a curve for each combination, and return the Axes. Takes `ax`."""
        from rocsurv.display.plots.profile import draw_profile

        predicted, labels = predicted_of(self._prediction), combination_labels(self._combinations)
        return with_options(draw_profile, options)(predicted, labels, self._quantity, self.held)

    def _blocks(self) -> list[Block]:
        blocks = profile_blocks(self._wide, self._quantity, self.held)
        confidence = predicted_of(self._prediction).confidence
        return blocks if confidence is None else [*blocks, f"The {confidence.name} are in .table."]

    @property
    def _wide(self) -> pd.DataFrame:
        return pd.DataFrame(self.to_numpy(), combination_labels(self._combinations), self.times)


def profile(
    fit: Fit,
    vary: str | Sequence[str] | Mapping[str, ArrayLike | None],
    *,
    type: Literal["hazard", "survival", "cumhaz", "incidence"] = "hazard",
    times: Times | None = None,
    h: float | Literal["cv", "node"] | Callable[[float], float] | None = None,
    cause: Cause | None = None,
    confInt: float | None = None,
    band: bool = False,
) -> Profile:
    """Predict a curve for each combination of some covariates' values, all held constant over time.

    The other covariates stay at their median or commonest level among the training subjects at entry.
    The curves describe the fit. They are not the effect of changing a covariate.

    Parameters
    ----------
    fit
        A fitted tree or forest.
    vary
        Values by covariate, named as in `fit.vNames`: {"karnofsky": [60, 80]}. A name alone, or a list
        of names, takes a factor's levels or a number's quartiles.
    type
        "hazard", "survival", "cumhaz" or "incidence".
    times
        By default, from the first entry to the fit's `tau`.
    h
        The bandwidth that smooths the hazard, as in `predict`'s control.
    cause
        With competing risks, as in `predict`.
    confInt, band
        Confidence limits for each curve, as in `predict`.
    """
    model = model_of(fit)
    kind = choice("type", type, by_prefix=("survival", "hazard"), in_full=("cumhaz", "incidence"))
    if h is not None and kind != "hazard":
        raise RocsurvError(f"h smooths the hazard only. Leave it out with type={kind!r}.")
    smoothing = smoothing_of(model, None if h is None else given_controls({"h": h})["h"])
    times = profile_times(model, kind) if times is None else time_points("times", times)
    curves, shown, held = profile_curves(model, vary, smoothing)
    request = Request(model, curves.paths, smoothing, cause=cause_to_read(model.design.schema, kind, cause))
    confidence, curves = read_confidence(request, confInt, band), request.curves()
    prediction = Prediction(Predicted.of(curves, kind, times).with_limits(confidence))
    values = prediction.pred.loc[:, "Time":]
    keys = shown.loc[shown.index.repeat(len(times))].reset_index(drop=True)
    table = keys.rename(columns=lambda name: f"{name}_value" if name in values else name).join(values)
    label = None if curves.cause is None else model.design.schema.causes[curves.cause - 1]
    return Profile(table, held, kind, shown, prediction, label)

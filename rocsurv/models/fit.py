"""What every fit offers, and `predict`."""

import copy
import os
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from rocsurv.core.arguments import flag, with_options
from rocsurv.core.control import Control
from rocsurv.curves.curves import PredictionType
from rocsurv.curves.protocols import Model
from rocsurv.data.followup.schema import read_cause
from rocsurv.display.plots.files import plotter
from rocsurv.display.text.blocks import Block, as_text
from rocsurv.display.text.caption import UNKNOWN
from rocsurv.display.text.fits import printed_blocks, summary_blocks
from rocsurv.display.text.html import Shown, as_html
from rocsurv.display.text.states import transition_table
from rocsurv.display.trees.dot import to_dot
from rocsurv.errors import RocsurvError
from rocsurv.models.hints import Cause, Ids, Landmark, PlotType, Table, TailFamily, Times
from rocsurv.models.prediction import Prediction, predict_with
from rocsurv.storage.kinds import save_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Text(str):
    """Text that shows as itself at a prompt, and with its tables in a notebook."""

    _html: str | None = None  # older pickles have none

    def __new__(cls, text: str, html: str | None = None) -> Self:
        made = super().__new__(cls, text)
        made._html = html
        return made

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str | None:
        return self._html


class Fit(Shown):
    """A fitted model of any kind."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @property
    def formula(self) -> str:
        """As it was given."""
        return self._model.design.schema.formula

    @property
    def vNames(self) -> list[str]:
        """The covariates' names; `p` in a Frame counts them from 1."""
        return self._model.design.schema.names

    @property
    def control(self) -> Control:
        """Every control as it was resolved. With `seed`, passing it to a new fit repeats this one."""
        return copy.deepcopy(
            (self._model.training if self._model.has_training else self._model.design).control
        )

    @property
    def splitBy(self) -> str:
        """The rule that scored the splits: "dCON" or "CON"."""
        return self._model.design.split_by

    @property
    def seed(self) -> int:
        """The seed given, or the one drawn if none was."""
        return self._model.design.seed

    @property
    def bandwidth(self) -> float | None:
        """The bandwidth of predicted hazards: None if each leaf has its own, the least if each cause has."""
        return self._model.smoothing.bandwidth

    @property
    def causes(self) -> list[str]:
        """The competing causes, or the transitions, as in "ill -> dead"; empty for one kind of event."""
        return list(self._model.design.schema.causes)

    def cause(self, cause: Cause) -> Self:
        """The model of one cause's hazard, to look at. It takes the other causes for censoring."""
        number = read_cause(self._model.design.schema, cause)
        if self._model.single_tree:
            raise RocsurvError("A single tree is one model of all causes. Pass cause= to predict or plot.")
        return type(self)(self._model.of_cause(number))

    @property
    def states(self) -> list[str]:
        """The states, which with competing risks are "(s0)" and the causes; empty for one kind of event."""
        return list(self._model.design.schema.state_space("").labels) if self.causes else []

    @property
    def transitions(self) -> pd.DataFrame:
        """The numbers of transitions from each state to each other, and of subjects censored in each."""
        return transition_table(self._model)

    def transition(self, fromState: Cause, state: Cause) -> Self:
        """One transition's model, to look at or score. Each stay in `fromState` is a subject of it."""
        space = self._model.design.schema.state_space("transition")
        return self.cause(self.causes[space.transition(fromState, state) - 1])

    def _one_cause(self) -> Model:
        """Return the model, or refuse if causes compete, since each then has this member of its own."""
        if model_of(self).cause_models:
            raise RocsurvError(
                f"Each cause has a model of its own. Choose one first, as in fit.cause({self.causes[0]!r})."
            )
        return self._model

    def predict(
        self,
        newdata: Table | None = None,
        type: PredictionType = "survival",
        control: Control | None = None,
        *,
        id: Ids | None = None,
        times: Times | None = None,
        landmark: Landmark | None = None,
        horizon: Times | None = None,
        cause: Cause | None = None,
        confInt: float | None = None,
        band: bool = False,
        state: Cause | None = None,
        fromState: Cause | None = None,
        tail: TailFamily | None = None,
    ) -> Prediction:
        """See `rocsurv.predict`."""
        return predict_with(
            self._model,
            newdata,
            type,
            control,
            id,
            times,
            landmark,
            horizon,
            cause,
            confInt,
            band,
            state,
            fromState,
            tail,
        )

    def summary(self, *, details: bool = False) -> str:
        """The subjects and events, how well it predicts, which covariates matter, and what to be wary of.

        It scores the training subjects out of bag, as `icon` and `importance` do, but samples a large cohort.
        A single tree gives its cross-validated concordance. `details=True` adds the settings, and how the
        model was built. Printing a fit scores nothing, and shows only what fitting has left behind.
        """
        blocks = summary_blocks(self._model, flag("details", details))
        return Text(as_text(blocks), as_html(blocks))

    def plot(self, type: PlotType | None = None, **options: Any) -> "Axes":
        """See `rocsurv.plot`."""
        from rocsurv.display.plots.fits import plot_fit

        if self._draws_states(type, options):
            return self._plot_states(options)
        if self.causes and not self._model.single_tree:
            number = read_cause(self._model.design.schema, options.pop("cause", None))
            return plot_fit(self._model.of_cause(number), type, options)
        return plot_fit(self._model, type, options)

    def _draws_states(self, type: object, options: dict[str, Any]) -> bool:
        if self._model.design.schema.is_multistate and options.get("cause") is None and type != "states":
            return type is None or bool(model_of(self))
        return isinstance(type, str) and type == "states"

    def _plot_states(self, options: dict[str, Any]) -> "Axes":
        from rocsurv.display.plots.state_diagram import draw_states

        design = self._model.design
        space = design.schema.state_space("type='states'")
        return plotter(draw_states, options, UNKNOWN)(space, design.counts.events)

    def to_dot(self, **options: Any) -> str:
        """The tree as Graphviz text. Takes `plot`'s tree, digits, rankdir, shape, nodeOnly and cause."""
        return with_options(to_dot, options, "to_dot")(self._model)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `rocsurv.load` reads. It holds the training subjects' ids and data.

        It keeps any refits that were made for confidence limits. For a file to share, see `export`.
        """
        save_model(self._model, path)

    def _blocks(self) -> list[Block]:
        return printed_blocks(self._model)


def model_of(fit: object, takes_states: bool = False) -> Model:
    """The estimator inside a fit. A function, since a method would be public.

    A multi-state model is refused unless the caller takes one, since its transitions are no competing risks.
    """
    if not isinstance(fit, Fit):
        raise RocsurvError(f"Expected a fit, as from rocBlend, rocForest or coxph, not {type(fit).__name__}.")
    model = fit._model  # noqa: SLF001
    if (space := model.design.schema.space) is not None and model.design.schema.causes and not takes_states:
        origin, to = (space.labels[x] for x in space.transitions[0])
        raise RocsurvError(
            "This is a multi-state model, which only predict, brier, auc, save and export take whole. To "
            f"look into one transition's hazard, choose it first, as in fit.transition({origin!r}, {to!r})."
        )
    return model


def predict(
    object: Fit,
    newdata: Table | None = None,
    type: PredictionType = "survival",
    control: Control | None = None,
    *,
    id: Ids | None = None,
    times: Times | None = None,
    landmark: Landmark | None = None,
    horizon: Times | None = None,
    cause: Cause | None = None,
    confInt: float | None = None,
    band: bool = False,
    state: Cause | None = None,
    fromState: Cause | None = None,
    tail: TailFamily | None = None,
) -> Prediction:
    """Predict curves along covariate paths.

    Survival along a path is a probability only if the covariates are external. For a marker such as
    CD4 count it reads "if the marker followed this path"; use `landmark` for a patient's risk from today.

    Parameters
    ----------
    object
        Any fitted model.
    newdata
        With an id, a path for each id. Without one, a single path if the fit had an id and the time
        columns are there, and otherwise a subject per row. If None, the training subjects, out of bag
        for a forest. Values carry forward through gaps and past a path's end.
    type
        "survival", "risk" (1 - survival), "incidence" (of a cause),
        "hazard", "cumhaz", for a tree "node", or with several states or causes "state".
    control
        May change the hazard's smoothing ("h", "boundary") and its number of default times ("K").
    id
        A column name or a vector. By default, the fit's id column.
    times
        By default a single path's own times, as in R (for the hazard, "K" times between their 5% and 95%
        quantiles), and otherwise up to 1,000 of the training event times.
        With a landmark, it and the event times after it.
    landmark
        Forecast from this time, given survival to it, from what was measured by then. A list is several
        times for everyone, a dict or pandas Series gives times by id, "entry" is each subject's own entry,
        "visits" is each time when a subject was measured, and "asOf" is that column of `newdata`, as from
        `join_data(None, ..., asOf=)`. A tree, forest or blend holds the covariates at their last values.
    horizon
        Instead of `times`: one or more lengths of time after each landmark, or else after each path's start.
    cause
        With competing risks, the level of the status whose incidence or hazard is wanted. Without it,
        "incidence" is the first cause's, and the other types are of any event.
    confInt
        A level such as 0.95, for confidence limits in `.lower`, `.upper`, `.table` and the plot. They show
        how a prediction would vary between cohorts, and not the model's bias. The first call makes refits.
    band
        Widen the limits into a simultaneous band, which holds at all of a curve's times at once.
    state
        With type="state", the state whose chance is wanted. By default there is a curve for each.
    fromState
        The state at the landmark, or else at the start. By default it is the one that the subject's rows lead
        to by then. A subject whose rows show it absorbed gets NaN. For the "hazard" or "cumhaz" of a
        transition, give both `fromState` and `state`.
    tail
        Continue the baseline hazard past the end of follow-up, where curves otherwise stay flat: by the
        "exponential", "weibull", "gompertz", "lognormal" or "loglogistic" family, or with "auto" by their
        average under Akaike's weights. The default times then run to twice the follow-up. A single tree, a
        plain forest, a landmark model and a multi-state model refuse it.

    Returns
    -------
    Prediction
        With a row of `to_numpy()` for each subject, or for each subject and landmark.

    Examples
    --------
    >>> from rocsurv import datasets, predict, rocForest
    >>> aids = datasets.simu_aids(200, seed=1)
    >>> formula = "Surv(start, stop, event) ~ karnofsky + CD4"
    >>> fit = rocForest(formula, aids, "patient", control={"numTree": 100}, seed=1)
    >>> predicted = predict(fit, aids[aids.patient == 1], times=[6, 12], confInt=0.95)
    >>> list(predicted.pred)
    ['patient', 'Time', 'Survival', 'lower', 'upper']
    """
    return predict_with(
        model_of(object, True),
        newdata,
        type,
        control,
        id,
        times,
        landmark,
        horizon,
        cause,
        confInt,
        band,
        state,
        fromState,
        tail,
    )

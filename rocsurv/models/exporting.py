"""`export`, and an exported model as users hold it."""

import os
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from rocsurv.core.arguments import confidence_level
from rocsurv.core.control import Control
from rocsurv.curves.continuous import INSTANT
from rocsurv.curves.landmark import Landmarks
from rocsurv.curves.protocols import Model
from rocsurv.curves.refits import kept_refits
from rocsurv.curves.states import EachState, StateCurves
from rocsurv.display.text.blocks import Block, Paragraph
from rocsurv.display.text.html import Shown
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError, RocsurvWarning, warn
from rocsurv.learners.exported.landmark import Exported, hazards_of
from rocsurv.models.fit import Fit, model_of
from rocsurv.storage.exported.document import Document, as_text, write_document
from rocsurv.storage.exported.hazards import MERGED
from rocsurv.storage.exported.making import Made, make_exported
from rocsurv.storage.exported.schema import recoded
from rocsurv.storage.kinds import checked_path
from rocsurv.storage.replacing import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COMPARED = 2_000  # curves


class ExportedModel(Fit):
    """A model that `load` has read from a file written by `export`. It holds no subject's rows.

    It works with `predict` and with every score, given new data. Its curves are interpolated between
    `times`. It has confidence limits only if it was exported with `confInt`.
    """

    _model: Exported

    @property
    def times(self) -> Floats:
        """The grid of round times. For a landmark model they count from the landmark."""
        grid = hazards_of(self._model)[0].grid
        return grid[grid != INSTANT]

    @property
    def horizon(self) -> float | None:
        """How far after a landmark it forecasts; None unless it is a landmark model."""
        learnt = self._model.forecast_range
        return None if learnt is None else learnt.horizon

    @property
    def landmarks(self) -> Floats | None:
        """The times from which it learnt to forecast, rounded; None unless it is a landmark model."""
        learnt = self._model.forecast_range
        return None if learnt is None else learnt.landmarks.copy()

    @property
    def control(self) -> Control:
        """The few controls that predictions and scores read. The file keeps no others."""
        return dict(hazards_of(self._model)[0].design.control)

    def plot(self, type: Any = None, **options: Any) -> "Axes":
        """Draw the states, if it has several. Other pictures need training subjects: plot a prediction."""
        if self._draws_states(type, options):
            return self._plot_states(options)
        self._refuse_picture()

    def _refuse_picture(self) -> NoReturn:
        raise RocsurvError(
            "A model's own pictures need the training subjects, which an exported model does not hold. "
            "Plot predict(model, newdata), or the fit that it came from."
        )

    def to_dot(self, **options: Any) -> NoReturn:
        """Refused, since it needs the training subjects."""
        self._refuse_picture()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the same file as `export`, which holds no subject's rows."""
        export(self, path)


@dataclass(frozen=True, repr=False)
class Export(Shown):
    """What `export` wrote, and how far the file's risks are from the fit's.

    The differences are absolute, for up to 2,000 training subjects at the file's grid times, and for each
    cause or state. A landmark model is compared from its landmarks. If events repeat, they are of the chance
    of some event that the expected count would give. They are 0 if the model had been exported already.

    Attributes
    ----------
    path
        The file.
    size
        Its size in bytes.
    mean, percentile99, largest
        Of the differences in risk.
    notes
        What was pooled or merged, because too few subjects were behind it.
    """

    path: str
    size: int
    mean: float
    percentile99: float
    largest: float
    notes: tuple[str, ...]

    def _blocks(self) -> list[Block]:
        size = f"{self.size / 1e6:.1f} MB" if self.size >= 1e6 else f"{self.size / 1e3:.0f} kB"
        differences = (
            f"Its risks differ from the fit's by {self.mean:.4f} on average, by under "
            f"{self.percentile99:.4f} for 99% and by {self.largest:.4f} at most."
        )
        sentences = [f"Exported to {self.path} ({size}), with no subject's rows.", differences, *self.notes]
        return list(map(Paragraph, sentences))


def export(fit: Fit, path: str | os.PathLike[str], *, confInt: float | None = None) -> Export:
    """Write a model as plain JSON that holds no subject's rows, to send to a reviewer or another hospital.

    `load` opens it. Cuts, knots, ranges and times are rounded or lie between values, and whatever rests on
    fewer than five subjects is pooled. That is not a formal guarantee of privacy: the page on the file's
    format says exactly what it holds.

    Parameters
    ----------
    fit
        A blend, a landmark model, a calibrated or tuned forest, a single tree, a Cox model, or an
        exported model. A plain forest is refused, since it predicts from its training subjects.
    path
        The file to write.
    confInt
        A level such as 0.95, to store the refits that confidence limits need. The file is then several
        times as large. An exported model keeps any that it has.

    Returns
    -------
    Export
        It prints how far the file's risks are from the fit's, and what was pooled.

    Examples
    --------
    >>> from rocsurv import export, load, predict, rocBlend, simu
    >>> cohort = simu(300, 0.25, 1.3, seed=1, form="intervals")
    >>> fit = rocBlend("Surv(start, stop, death) ~ z1 + z2", cohort, id="id", seed=1)
    >>> export(fit, "model.json").mean < 0.005
    True
    >>> predict(load("model.json"), cohort, "risk", times=[0.5]).to_numpy().shape
    (300, 1)
    """
    model = model_of(fit, takes_states=True)
    with replacing(checked_path(path)) as file:
        made = _made(model, confInt)
        text = as_text(_document(made.model, confInt)).encode()
        differences = np.zeros(1) if made.model is model else _differences(model, made)
        file.write(text)
    mean, high, largest = differences.mean(), np.quantile(differences, 0.99), differences.max()
    notes = made.model.about.notes
    for note in (x for x in notes if x.startswith(MERGED) and made.model is not model):
        warn(f"{note} Its nodes may have other numbers.")
    return Export(os.fspath(path), len(text), float(mean), float(high), float(largest), notes)


def document_of(fit: Fit, confInt: float | None = None) -> Document:
    """Return the JSON object that `export` would write."""
    return _document(_made(model_of(fit), confInt).model, confInt)


def _made(model: Model, confInt: object) -> Made:
    level = confidence_level(confInt)
    if not isinstance(model, Exported):
        return make_exported(model, level)
    if level is not None and not kept_refits(model):
        raise RocsurvError(
            "This model was exported without the refits that confidence limits need. Export the fit that it "
            "came from with confInt, or leave confInt out."
        )
    return Made(model, {}, np.arange(0))


def _document(model: Exported, confInt: object) -> Document:
    return write_document(model, confidence_level(confInt))


def _differences(model: Model, made: Made) -> Floats:
    """Read training subjects as if they were new, by the fit and by its export."""
    cohort, schema, learnt = model.training.cohort, model.design.schema, model.forecast_range
    n_each = 1 if learnt is None else len(learnt.landmarks)
    subjects = made.subjects[:: -(-len(made.subjects) * n_each // (_MOST_COMPARED * min(n_each, 2)))]
    paths = cohort.paths(subjects, schema.label, schema.is_long_form, schema.repeated)
    pairs = (model, paths), (made.model, replace(paths, values=recoded(paths.values, made.levels)))
    times, found = made.model.smoothed().design.timeline.event_times, []
    with warnings.catch_warnings(action="ignore", category=RocsurvWarning):
        if learnt is None:
            both = [each.along(own, each.smoothing) for each, own in pairs]
        else:
            asked = Landmarks(
                np.arange(len(subjects)).repeat(n_each), np.tile(learnt.landmarks, len(subjects))
            )
            both, times = [each.forecast(own, asked) for each, own in pairs], asked.time[:, None] + times
        if schema.is_multistate:
            every = tuple(range(len(schema.state_space("export").labels)))
            both = [EachState(StateCurves.of(x, paths, None, None), every) for x in both]
            fitted, exported = (x.values("state", times) for x in both)
            return np.abs(exported - fitted)[~np.isnan(fitted)]
        for cause in range(1, len(schema.causes) + 1) or [None]:
            fitted, exported = (
                -np.expm1(-x.cumulative_hazard(times)) if schema.repeated else x.of_cause(cause).risk(times)
                for x in both
            )
            found.append(np.abs(exported - fitted)[~np.isnan(fitted)])
    return np.concatenate(found)

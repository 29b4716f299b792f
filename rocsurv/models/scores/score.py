"""What the results of all scores share."""

from typing import Any, Self

import numpy as np
import pandas as pd

from rocsurv.core.arguments import score_level
from rocsurv.curves.protocols import Model
from rocsurv.display.text.caption import UNKNOWN, Caption
from rocsurv.display.text.html import Shown
from rocsurv.display.text.words import Label
from rocsurv.engine.timeline import Floats
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.external import OutcomeTable, checked, risks_of_marker
from rocsurv.evaluation.influence import ANY, Pairable
from rocsurv.evaluation.sample import (
    Reading,
    ValidationSample,
    on_repeated_events,
    read_any,
)
from rocsurv.evaluation.windows import Risks, Window, risks_of_model
from rocsurv.models.fit import Fit, model_of


class Score(Shown):
    measuredOn: str
    notes: tuple[str, ...]
    _name: str
    _level: float = 0.95  # that of every score in older pickles
    _caption: Caption = UNKNOWN  # older pickles have none

    @property
    def _label(self) -> Label:
        return Label(self._name, self.measuredOn, self.notes)


class ScalarScore(Score):
    """A score with a `value`, its standard error `se`, and the confidence limits `lower` and `upper`."""

    value: float
    byTime: pd.DataFrame
    _pairable: Pairable | None = None  # the first release's pickles have none

    def _limit(self, name: str) -> float:
        return np.nan if self._pairable is None else float(self._pairable.estimate.limits(self._level)[name])

    @property
    def se(self) -> float:
        return self._limit("se")

    @property
    def lower(self) -> float:
        return self._limit("lower")

    @property
    def upper(self) -> float:
        return self._limit("upper")

    @property
    def table(self) -> pd.DataFrame:
        """The same as `byTime`, under the name that every result's tidy table has."""
        return self.byTime

    def _level_of(self, confInt: float | None) -> float:
        return self._level if confInt is None else score_level(confInt)

    def minus(self, other: Self, *, confInt: float | None = None) -> pd.Series:
        """The paired `difference` from another score of the same subjects, with `se`, `lower`, `upper`.

        The level of the limits is `confInt`, or by default this score's own.
        """
        if type(other) is not type(self):
            raise RocsurvError(f"minus needs another {type(self).__name__}, not {type(other).__name__}.")
        mine, theirs = self._pairable, other._pairable
        if mine is None or theirs is None:
            raise RocsurvError(
                "A score that was pickled without its standard error cannot be paired. Redo it."
            )
        gap, level = mine.minus(theirs), self._level_of(confInt)
        return pd.Series({"difference": gap.value, **gap.limits(level, ANY)}, dtype=float)

    def __float__(self) -> float:
        return self.value


def model_or_formula(object: Fit | str) -> Model | str:
    if not isinstance(object, Fit | str):
        raise RocsurvError(
            "Expected a fit, such as rocForest's, or a formula with one marker such as "
            f'"Surv(time, status) ~ score", not {type(object).__name__}.'
        )
    return object if isinstance(object, str) else model_of(object)


def read_risks(
    object: Fit | str,
    data: Any,
    id: Any,
    reading: Reading,
    risk: Any,
    asked: Floats | None,
    landmarks: Floats | str | None,
    as_chances: bool,
) -> tuple[ValidationSample, Risks]:
    """Read the subjects to score, and the source of their risks: a fit, a formula's marker or `risk`."""
    if not isinstance(object, Fit | str) or (isinstance(object, str) and as_chances and risk is None):
        raise RocsurvError(
            f"Expected a fit, such as rocForest's, not {type(object).__name__}. To score another model, "
            'give the outcome and its predictions, as in ("Surv(time, status)", data, risk=...).'
        )
    if risk is None:
        with on_repeated_events():
            sample = read_any(
                object if isinstance(object, str) else model_of(object, True), data, id, reading
            )
        return sample, (risks_of_marker if sample.model is None else risks_of_model)(sample)
    if reading.state is not None:
        raise RocsurvError("state= scores the fit of a multi-state model. Pass that, in place of risk=.")
    if not isinstance(object, str):
        raise RocsurvError(
            'risk= takes the place of a fit. Give it with the outcome, as "Surv(time, status)".'
        )
    with on_repeated_events():
        outcomes = OutcomeTable(object, data, id, reading)
    risks = outcomes.risks(risk, asked, len(landmarks) if isinstance(landmarks, np.ndarray) else 1)
    return outcomes.sample, lambda window: checked(risks(window), outcomes.sample, window, "risk", as_chances)


def when_scored(windows: list[Window]) -> Floats:
    """The landmarks and times, in a form that tells whether two scores can be paired."""
    no_landmark = -np.inf if windows[0].since_entry else np.nan
    return np.concatenate([[no_landmark if x.landmark is None else x.landmark, *x.times] for x in windows])

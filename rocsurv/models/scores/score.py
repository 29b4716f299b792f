"""What the results of all scores share."""

from typing import Any

from rocsurv.display.text.words import Label
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.scored import Scored, read_for_ranking
from rocsurv.models.fit import Fit, model_of


class Score:
    measuredOn: str
    notes: tuple[str, ...]
    _name: str

    @property
    def _label(self) -> Label:
        return Label(self._name, self.measuredOn, self.notes)


def read_ranked(object: Fit | str, data: Any, id: Any, censoring: Any, time_var: str | None) -> Scored:
    if not isinstance(object, Fit | str):
        raise RocsurvError(
            "Expected a fit from rocTree or rocForest, or a formula with one marker such as "
            f'"Surv(time, status) ~ score", not {type(object).__name__}.'
        )
    return read_for_ranking(
        object if isinstance(object, str) else model_of(object), data, id, censoring, time_var
    )

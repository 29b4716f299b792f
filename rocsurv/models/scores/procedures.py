"""The fitting procedures that `compare` knows by name, and the user's own."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from rocsurv.core.arguments import check_takes, choice, one_or_more
from rocsurv.curves.protocols import Model
from rocsurv.data.followup.causes import read_causes
from rocsurv.data.followup.cohort import Cohort, Covariate
from rocsurv.data.followup.covariates import NewValues
from rocsurv.data.followup.sampling import read_weights
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.status import read_status
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.specials import OF_COXPH, covariates_in, special_of
from rocsurv.data.formula.syntax import Call, Expression, Name, deparse, names_in, parse
from rocsurv.data.formula.vectors import MANY_LABELS, Vector, holds_dates
from rocsurv.data.tables.frames import as_series
from rocsurv.engine.timeline import Booleans, Floats
from rocsurv.errors import RocsurvError, counted, first_few, warn
from rocsurv.evaluation.cross_validation import NotFitted, Procedure, Trained, no_risk
from rocsurv.evaluation.external import OutcomeTable, RiskFunction
from rocsurv.models.blend import rocBlend
from rocsurv.models.cox import coxph
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.fitting import rocForest, rocTree, tuneForest
from rocsurv.models.landmark import RocLandmark, rocLandmark

_CALLS: dict[str, tuple[Callable[..., Fit], dict[str, Any]]] = {
    "cox": (rocBlend, {"additive": "cox"}),
    "tree": (partial(rocTree, ensemble=False), {}),
    "forest": (rocForest, {}),
    "tuned": (tuneForest, {}),
    "blend": (rocBlend, {}),
    "landmark": (rocLandmark, {}),
}
_NAMES = ("none", *_CALLS, "coxph")
_AS_FACTOR = ("factor", "as.factor", "ordered", "as.ordered")
STATUS = "rocsurv.status"


@dataclass(frozen=True)
class FoldFitter:
    """What `compare` was given, to be fitted on some of its rows.

    The covariates and the status are read once, from all the rows, so that a fold which lacks a level or a
    cause codes the others as every other fold does.
    """

    frame: pd.DataFrame
    coded: pd.DataFrame  # with a column for each covariate, under its name
    status: Floats  # by row: 0 for censoring, or the number of a cause
    schema: Schema
    cause: int
    options: dict[str, Any]  # id, weights and timeVar
    landmarks: Floats | str | None
    horizon: float
    terms: list[Expression]  # as written

    def fit(self, name: str, rows: Booleans, seed: int) -> Trained | RiskFunction:
        """Missing values are kept, so that every model predicts every subject."""
        if not np.any(self.status[rows] == self.cause):
            return no_risk
        options = self.options | {key: _taken(self.options[key], rows) for key in ("id", "weights")}
        train = self.coded[rows].assign(**{STATUS: self._status_of(rows)})
        if name == "coxph":
            return Trained(self._coxph(train, options), self.coded)
        call, control = _CALLS[name]
        options |= {"control": control | {"na": "split"}, "seed": seed, "n_jobs": 1, "progress": False}
        with _failure_noted():
            fit = partial(call, self._formula_for(train), train, **options)
            if call is rocLandmark:
                fitted = self._landmark_model(partial(fit, horizon=self.horizon))
            else:
                fitted = _cox_or_ridge(fit) if name == "cox" else fit()
        return Trained(model_of(fitted), self.coded)

    def _coxph(self, train: pd.DataFrame, options: dict[str, Any]) -> Model:
        """It learns from complete rows, and then reads a missing value as a typical one."""
        written = list(map(deparse, covariates_in(*self.terms)))
        coded = dict(zip(written, (parse(_term(x)) for x in self.schema.covariates), strict=True))

        def recoded(tree: Expression) -> Expression:
            if isinstance(tree, Call) and special_of(tree):
                return replace(tree, arguments=tuple(map(recoded, tree.arguments)))
            return coded.get(deparse(tree), tree)

        with _failure_noted():
            formula = self._formula_of([deparse(recoded(x)) for x in self.terms] or ["1"])
            model = model_of(coxph(formula, train, robust=False, **options))
        model.design.schema = replace(model.design.schema, na="split")
        return model

    def _status_of(self, rows: Booleans) -> Any:
        """A factor of censoring and the causes that these rows have, or 0 and 1 if they have only one."""
        status, states = self.status[rows], self.schema.states
        if len(present := np.unique(status[status > 0])) < 2:
            return np.sign(status)
        labels = pd.Categorical.from_codes(np.nan_to_num(status, nan=-1).astype(int), list(states))
        return labels.set_categories([states[int(cause)] for cause in (0, *present)])

    def _formula_for(self, train: pd.DataFrame) -> str:
        schema = self.schema
        terms = [_term(x) for x in schema.covariates if train[x.name].notna().any()]
        if unobserved := [repr(name) for name in schema.names if train[name].isna().all()]:
            if not terms:
                raise RocsurvError("No covariate is observed in the training subjects.")
            warn(f"No training subject has a value of {first_few(unobserved)}, so it is left out.")
        return self._formula_of(terms)

    def _formula_of(self, terms: list[str]) -> str:
        schema = self.schema
        terms += [] if schema.cluster is None else [f"cluster({schema.cluster})"]
        return f"Surv({', '.join(filter(None, [schema.start, schema.stop, STATUS]))}) ~ {' + '.join(terms)}"

    def _landmark_model(self, fit: partial[Fit]) -> Fit:
        """Fit a landmark model with its usual landmarks, and any later ones that are to be scored."""
        usual = cast(RocLandmark, fit())
        asked = self.landmarks if isinstance(self.landmarks, np.ndarray) else np.empty(0)
        later = asked[asked > usual.landmarks[-1]]
        return fit(landmarks=np.append(usual.landmarks, later)) if len(later) else usual

    def fit_own(
        self, procedure: Callable[[pd.DataFrame], Any], rows: Booleans, seed: int
    ) -> Trained | RiskFunction:
        with _failure_noted():
            fitted = procedure(self.frame[rows])
        if not isinstance(fitted, Fit) and not callable(fitted):
            raise RocsurvError(
                f"A procedure must return a rocsurv fit or a function risk(rows, times, landmark), "
                f"not {type(fitted).__name__}."
            )
        return Trained(model_of(fitted), self.frame) if isinstance(fitted, Fit) else fitted


def coded_once(outcomes: OutcomeTable, schema: Schema, weights: Any) -> tuple[pd.DataFrame, Floats]:
    """The table with a column for each of the formula's terms, and the status of each row."""
    frame, used = outcomes.frame, outcomes.subjects.of_row >= 0
    columns, terms = ModelFrame(frame, "data"), {}
    if weights is not None:  # a row of weight 0 is never read, whatever it holds
        used &= read_weights(weights, columns, outcomes.subjects, used).of_row > 0
    values, status = np.full((len(frame), len(schema.covariates)), np.nan), np.ones(len(frame))
    values[used] = NewValues(schema, columns, np.flatnonzero(used)).values
    for x, tree, column in zip(schema.covariates, schema.expressions, values.T, strict=True):
        if x.levels:
            codes = np.where(column < len(x.levels), column, -1).astype(int)
            terms[x.name] = pd.Categorical.from_codes(codes, list(x.levels), ordered=x.kind == "ordered")
        elif tree != Name(x.name):
            terms[x.name] = column
    if schema.response.status is not None:
        vector, text = evaluate(schema.response.status, columns, np.flatnonzero(used)), str(schema.status)
        if schema.states:
            status[used] = read_causes(vector, text, schema.states)
        else:
            status[used] = read_status(vector, text, schema.status_coding)[0]
    others = frame.drop(columns=list(terms), errors="ignore")
    return pd.concat([others, pd.DataFrame(terms, frame.index)], axis=1), np.where(used, status, np.nan)


def _term(covariate: Covariate) -> str:
    """The term for a coded column. A bare name would be read afresh if its levels are dates or numbers."""
    name, levels = deparse(Name(covariate.name)), covariate.levels
    is_doubtful = len(levels) > MANY_LABELS or holds_dates(
        Vector("factor", np.arange(0.0, len(levels)), levels)
    )
    return f"{covariate.kind}({name})" if levels and is_doubtful else name


@contextmanager
def _failure_noted() -> Iterator[None]:
    """Refusals and numerical failures depend on the fold. Other errors are mistakes in a procedure."""
    try:
        yield
    except (ValueError, ArithmeticError, RuntimeError) as error:
        raise NotFitted(_reason(error)) from error


def _reason(error: Exception) -> str:
    return (
        str(error) if isinstance(error, RocsurvError) else f"It failed with {type(error).__name__}: {error}"
    )


def _cox_or_ridge(fit: partial[Fit]) -> Fit:
    """Data that a plain Cox model refuses should not stop the comparison of the others."""
    try:
        return fit()
    except (RocsurvError, np.linalg.LinAlgError) as error:
        ridge = fit(control=fit.keywords["control"] | {"additive": "ridge"})
        warn(f"'cox' is a ridge Cox model. {_reason(error).partition('. ')[0]}.")
        return ridge


def missingness_notes(procedures: Mapping[str, Procedure], cohort: Cohort, schema: Schema) -> list[str]:
    """The name "cox" suggests R's coxph, which would have left these subjects out."""
    is_missing = np.isnan(cohort.values)
    labels = {
        x.args[0]: label
        for label, x in procedures.items()
        if isinstance(x, partial) and isinstance(x.args[0], str)
    }
    if not is_missing.any():
        return []
    names = first_few(np.array(schema.names)[is_missing.any(axis=0)])
    subjects = counted(len(np.unique(cohort.subject[is_missing.any(axis=1)])), "subject")
    ways = {
        "cox": f"adds indicators of missingness for {names}, to keep the {subjects} with missing values. "
        'R\'s coxph drops such rows, as the control na="drop" does',
        "coxph": f"learns from complete rows. For the {subjects} with missing values of {names}, it predicts "
        "from the median or the commonest level",
    }
    remedy = "To compare the models on complete cases, leave those rows out of data."
    return [f"The Cox model {labels[name]!r} {way}. {remedy}" for name, way in ways.items() if name in labels]


def _taken(given: Any, rows: Booleans) -> Any:
    series = None if given is None or isinstance(given, str) else as_series(given)
    return given if series is None else series.array[rows]


def with_declared_levels(frame: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """Make factors categorical for the user's procedures, so that a level unseen in a fold is predicted."""
    uses = [name for tree in (*schema.expressions, schema.response.status) for name in names_in(tree)]
    declared = {}
    for covariate, tree in zip(schema.covariates, schema.expressions, strict=True):
        if isinstance(tree, Call) and tree.function in _AS_FACTOR and len(tree.arguments) == 1:
            tree = tree.arguments[0]
        if covariate.kind != "number" and isinstance(tree, Name) and uses.count(tree.name) == 1:
            declared[tree.name] = "category"
    return frame.astype({name: kind for name, kind in declared.items() if name in frame})


def _changes(cohort: Cohort) -> bool:
    first = cohort.values[cohort.first_rows[cohort.subject]]
    return not np.array_equal(cohort.values, first, equal_nan=True)


def labelled(models: Any) -> list[tuple[Any, Any]] | None:
    """Return each model's label, with its name or procedure."""
    pairs = []
    for item in [models] if isinstance(models, Mapping) else one_or_more(models):
        pairs += list(item.items()) if isinstance(item, Mapping) else [(item, item)]
    return None if models is None else pairs


def specials_for(pairs: list[tuple[Any, Any]] | None) -> tuple[str, ...]:
    """The formula may have coxph's terms if no other named model is to read it."""
    names = {given for _, given in pairs or () if isinstance(given, str)}
    return OF_COXPH if names - {"none"} == {"coxph"} else ()


def read_models(
    pairs: list[tuple[Any, Any]] | None, fitter: FoldFitter, cohort: Cohort
) -> dict[str, Procedure]:
    if pairs is None:
        pairs = [(x, x) for x in ("none", *_CALLS) if x != "tuned" and (x != "landmark" or _changes(cohort))]
    if not pairs:
        raise RocsurvError(f"models is empty. Choose from {', '.join(_NAMES)}, or leave it out.")
    procedures: dict[str, Procedure] = {}
    for label, given in pairs:
        if not isinstance(label, str) or not (isinstance(given, str) or callable(given)):
            raise RocsurvError(
                "models takes names, and your own procedures by label, as in "
                '["cox", {"mine": lambda train: rocForest(formula, train)}]. '
                "A finished fit has seen every subject, so it cannot be cross-validated."
            )
        if label in procedures:
            raise RocsurvError(f"models has {label!r} twice. Give each a label of its own.")
        if callable(given):
            check_takes(given, f"The procedure {label!r}", "train")
            procedures[label] = partial(fitter.fit_own, given)
        else:
            name = choice("Each name in models", given, in_full=_NAMES)
            procedures[label] = None if name == "none" else partial(fitter.fit, name)
    return procedures

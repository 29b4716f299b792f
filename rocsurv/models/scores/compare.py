"""`compare`."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from rocsurv.core.arguments import (
    choice,
    job_count,
    landmark_times,
    optional_flag,
    positive_number,
    score_level,
    seed_from,
    whole_number,
)
from rocsurv.data.read import read_training_table
from rocsurv.display.plots.files import plotter
from rocsurv.display.text.blocks import Block
from rocsurv.display.text.caption import Caption
from rocsurv.display.text.comparison import ComparisonSetup, comparison_blocks
from rocsurv.display.text.html import Shown
from rocsurv.errors import RocsurvError, RocsurvWarning, counted
from rocsurv.evaluation.cross_validation import (
    MEASURES,
    FoldScheme,
    comparison_table,
    cross_validate,
    deal,
    given_folds,
)
from rocsurv.evaluation.external import OutcomeTable, RiskFunction
from rocsurv.evaluation.influence import Statistic
from rocsurv.evaluation.ipcw import WeightedStatus
from rocsurv.evaluation.measures.auc import check_both_kinds
from rocsurv.evaluation.sample import Reading, on_repeated_events
from rocsurv.evaluation.windows import forecast_notes, plan_forecasts, steps_over
from rocsurv.models.fit import Fit
from rocsurv.models.hints import Cause, Entry, Ids, Table, Times, Weights
from rocsurv.models.scores.procedures import (
    STATUS,
    FoldFitter,
    coded_once,
    labelled,
    missingness_notes,
    read_models,
    specials_for,
    with_declared_levels,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Labelled = Mapping[str, str | Callable[[pd.DataFrame], Fit | RiskFunction]]

_WARNINGS_NOTED = 3
_THESE_GROUPS = "The limits are for further subjects of these groups. A new group may differ by more."
# Each left-out centre would have a warning of its own.
_OWN_LEVEL = re.compile(
    r" has .*, (which the fit has not seen\. Those subjects get the mean risk).*", re.DOTALL
)


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Shown):
    """What `compare` returns.

    Attributes
    ----------
    table
        For each `measure` ("brier" and "auc") and `model`: the `estimate` with its `se` and the limits
        `lower` and `upper`, and its paired `difference` from the reference's, with `differenceSe`,
        `differenceLower` and `differenceUpper`. "brier" is the mean over time, up to the horizon. A model
        that could not be fitted in some fold has NaN, and a note says why.
    atHorizon
        The same columns for the Brier score at the horizon itself, whose `measure` is "brierAtHorizon".
    reference
        "cox" if that was scored, and otherwise the first model that was.
    folds
        Each subject's fold, from 1, with a column for each repeat. If a column gave the folds, its values.
    seed, notes
        The seed given or drawn, and what to be wary of.
    """

    reference: str
    folds: pd.DataFrame
    seed: int
    notes: tuple[str, ...]
    _found: dict[str, list[Statistic]]
    _terms: ComparisonSetup

    @cached_property
    def _every_measure(self) -> pd.DataFrame:
        return comparison_table(self._found, self.reference, self._terms.level)

    @cached_property
    def table(self) -> pd.DataFrame:
        return self._every_measure.query("measure != 'brierAtHorizon'").copy()

    @cached_property
    def atHorizon(self) -> pd.DataFrame:
        return self._every_measure.query("measure == 'brierAtHorizon'").reset_index(drop=True)

    def against(self, model: str) -> "Comparison":
        """The same comparison with another reference. Nothing is fitted again."""
        return replace(self, reference=choice("model", model, in_full=list(self._found)))

    def plot(self, measure: Literal["brier", "auc", "brierAtHorizon"] = "brier", **options: Any) -> "Axes":
        """Draw each model's difference from the reference, and return the Axes. Takes `ax`."""
        from rocsurv.display.plots.comparison import draw_comparison

        table = self._every_measure
        rows = table[table["measure"] == choice("measure", measure, in_full=MEASURES)].dropna(
            subset="estimate"
        )
        return plotter(draw_comparison, options, Caption(cause=self._terms.cause or ""))(
            rows, measure, self.reference, self._terms.level
        )

    def _blocks(self) -> list[Block]:
        return comparison_blocks(self._terms, self._every_measure, self.reference, self.notes)


def compare(
    formula: str,
    data: Table,
    id: Ids | None = None,
    *,
    horizon: float,
    landmark: Times | Entry | None = None,
    models: Sequence[str | Labelled] | Labelled | None = None,
    folds: int | str = 5,
    repeats: int = 2,
    seed: int | None = None,
    cause: Cause | None = None,
    weights: Weights | None = None,
    timeVar: str | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
    confInt: float = 0.95,
) -> Comparison:
    """Cross-validate whole fitting procedures on the same folds, by the Brier score and the AUC.

    Parameters
    ----------
    formula, data, id, weights, timeVar
        As for `rocForest`. A subject, or a `cluster()`, is never on both sides of a fold.
    horizon
        How far ahead to predict. The AUC is taken then, and the Brier score then and as a mean up to then.
    landmark
        When to predict: one time, or several to average over. By default at entry, with the horizon
        counted from the first entry: on a scale such as age, give landmarks, or "entry" for
        each subject's own.
    models
        Names from "none", "cox", "coxph", "tree", "forest", "tuned", "blend" and "landmark". By default all
        but "coxph" and "tuned", and "landmark" only if covariates change. The formula may have terms such as
        ns() if "coxph" is the only named model to read it. A dict, alone or in the list, labels your own
        procedures. Each takes the training rows, and returns a fit or a function
        `risk(rows, times, landmark)`, as for `brier`. It must pass on any weights itself.
        "cox" keeps subjects with missing values, and is a ridge model where a plain one cannot be fitted.
    folds, repeats
        The number of folds, and how often to deal them afresh. Repeats show how much the models vary with
        their training subjects, which the limits allow for. `folds` may instead name a column, to leave
        out one centre or period at a time, once. A level that only the left-out subjects have then gets the
        mean risk over the others.
    seed
        Fixes the folds and the named models, whatever `n_jobs` is.
    cause
        With competing risks, the cause to score. By default the first.
    n_jobs
        How many fits run at once, on threads or on `joblib.parallel_config`'s backend. -1 is every core.
        Warnings from other processes do not reach the notes.
    progress
        Whether to show a bar. By default one appears after two seconds, in a terminal or notebook.
    confInt
        The level of the confidence limits. With False they are NaN.

    Returns
    -------
    Comparison
        One table of scores and paired differences, with their limits.

    Examples
    --------
    >>> from rocsurv import compare, simu
    >>> cohort = simu(200, 0.25, 1.3, seed=1, form="intervals")
    >>> formula = "Surv(start, stop, death) ~ z1 + z2"
    >>> compare(formula, cohort, "id", horizon=0.5, models=["none", "cox"], seed=1).table.shape
    (4, 10)
    """
    horizon, seed = positive_number("horizon", horizon), seed_from(seed)
    landmarks, level = landmark_times(landmark), score_level(confInt)
    folds = folds if isinstance(folds, str) else whole_number("folds", folds, 2)
    repeats = whole_number("repeats", repeats, 1, 1_000)
    n_jobs, progress = job_count(n_jobs), optional_flag("progress", progress)
    pairs = labelled(models)
    with on_repeated_events():
        cohort, schema, terms, *_ = read_training_table(
            formula, data, id=id, time_var=timeVar, na="split", weights=weights, specials=specials_for(pairs)
        )
    with warnings.catch_warnings(action="ignore", category=RocsurvWarning):  # they have just been given
        outcomes = OutcomeTable(formula, data, id, Reading(timeVar, weights, cause))
        coded = coded_once(outcomes, schema, weights)
    outcomes.frame = with_declared_levels(outcomes.frame, schema)
    sample = outcomes.sample
    windows = plan_forecasts(sample, landmarks, None, steps_over(horizon))
    for start, follow_up, times, _ in windows:
        check_both_kinds(WeightedStatus(follow_up, times[-1]), start, times[-1])
    options = {"id": id, "weights": weights, "timeVar": timeVar}
    fitter = FoldFitter(outcomes.frame, *coded, schema, sample.cause or 1, options, landmarks, horizon, terms)
    procedures = read_models(pairs, fitter, cohort)
    random = np.random.default_rng(seed)
    if isinstance(folds, str):
        column, labels, fold = given_folds(folds, outcomes)
        dealt = fold[None]
    else:
        column, labels, dealt = None, list(range(1, folds + 1)), deal(sample.cohort, folds, repeats, random)
    seeds = random.integers(2**31, size=(len(dealt), len(labels)))
    scheme = FoldScheme(outcomes, windows, procedures, dealt, seeds, are_given=column is not None)
    with _warnings_as_notes() as noted:
        found, failures = cross_validate(scheme, n_jobs, progress)
    if not (fitted := [name for name in found if name not in failures]):
        raise RocsurvError(" ".join(failures.values()))
    order, label = sample.cohort.by_appearance, None if sample.cause is None else schema.states[sample.cause]
    ids = pd.Index(sample.cohort.ids[order], name=schema.label)
    table = pd.DataFrame(pd.Series(labels).to_numpy()[dealt.T[order]], ids, range(1, len(dealt) + 1))
    starts = [window.landmark for window in windows]
    setup = ComparisonSetup(len(order), len(labels), len(dealt), starts, horizon, label, level, column)
    notes = [*forecast_notes(sample, windows), *failures.values()]
    notes += [_THESE_GROUPS] * (column is not None and sample.cohort.n_units > len(labels))
    notes += missingness_notes(procedures, cohort, schema)
    notes = [note.replace(STATUS, str(schema.status)) for note in (*notes, *noted)]
    return Comparison("cox" if "cox" in fitted else fitted[0], table, seed, tuple(notes), found, setup)


@contextmanager
def _warnings_as_notes() -> Iterator[list[str]]:
    """Collect our warnings as notes, since every fold would repeat them. Other packages' are passed on."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RocsurvWarning)
        yield notes
    for other in {str(x.message): x for x in caught if x.category is not RocsurvWarning}.values():
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    messages = (str(x.message) for x in caught if x.category is RocsurvWarning)
    ours = sorted({_OWN_LEVEL.sub(r" has a level \1 over its levels.", x) for x in messages})
    ours.sort(key=lambda x: "get the mean risk" not in x)  # it says how the scores were made
    notes += [f"In some folds: {message}" for message in ours[:_WARNINGS_NOTED]]
    if len(ours) > _WARNINGS_NOTED:
        notes.append(f"The folds gave {counted(len(ours) - _WARNINGS_NOTED, 'more warning')}.")

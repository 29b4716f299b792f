"""Data with outcomes, to fit or to score: from a frame in any form to complete intervals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rocsurv.data.followup import forms
from rocsurv.data.followup.causes import learn_states, merged_as_censored, read_causes
from rocsurv.data.followup.cohort import Covariate, Unused
from rocsurv.data.followup.forms import MULTISTATE_REMEDY, Episodes
from rocsurv.data.followup.histories import Histories, StateRules, check_form
from rocsurv.data.followup.late_results import KEY, LateResults, as_unused
from rocsurv.data.followup.missing import are_equal, complete_rows
from rocsurv.data.followup.schema import MissingRule, Schema
from rocsurv.data.followup.states import StateSpace
from rocsurv.data.followup.status import Coding, read_status, warn_of_absent_labels
from rocsurv.data.followup.subjects import SubjectIds, empty_rows
from rocsurv.data.followup.subset_losses import is_one_two_coded, refuse_lost_transitions, report_losses
from rocsurv.data.formula.columns import ModelFrame
from rocsurv.data.formula.evaluate import evaluate
from rocsurv.data.formula.syntax import Expression, deparse
from rocsurv.data.formula.terms import Response
from rocsurv.data.formula.vectors import Booleans, Floats, Integers
from rocsurv.errors import RocsurvError, counted, warn


def _settle_rows_at_zero(spans: Episodes, values: Floats) -> tuple[Episodes, Booleans]:
    """Mark the long form's rows at time 0 that are in no risk set, and only supply values to carry on."""
    idle = (spans.stop == 0) & (spans.following(spans.stop) > 0)
    if not np.any((spans.stop == 0) & ~idle):
        return spans, idle
    # Someone's follow-up ends at 0, so values are read there, and the next row must not reach back to it.
    rows = np.flatnonzero(idle)
    read = rows[~are_equal(values[rows], values[rows + 1]).all(axis=1)]
    start = spans.start.copy()
    start[read + 1], idle[read] = np.finfo(float).tiny, False
    return replace(spans, start=start), idle


def _renumbered(subjects: SubjectIds, chosen: Booleans) -> tuple[SubjectIds, Integers]:
    """Number the subjects as if the table had only the chosen rows. Also return their former numbers."""
    numbers = pd.unique(subjects.of_row[chosen & (subjects.of_row >= 0)])
    new_number = np.full(len(subjects.ids) + 1, -1)
    new_number[numbers] = np.arange(len(numbers))
    return replace(subjects, of_row=new_number[subjects.of_row], ids=subjects.ids[numbers]), numbers


class FollowUp:
    """The chosen rows' times and status as checked episodes. `spans.row` is each one's row of the table."""

    def __init__(
        self,
        response: Response,
        visit: Expression | None,
        columns: ModelFrame,
        subjects: SubjectIds,
        chosen: Booleans,
        repeated: bool,
        fitted: Schema | None = None,
        rules: StateRules | None = None,
    ) -> None:
        """The status is read as it was in `fitted`, or else as its values suggest.

        With `rules`, or if the fit was of one, the outcome is multi-state.
        """
        subjects, self._given_numbers = _renumbered(subjects, chosen)
        self.subjects = subjects
        self.notes: list[str] = []
        self.start = response.start if visit is None else visit
        self.stop_text = deparse(response.stop)
        self.status_text = "status" if response.status is None else deparse(response.status)
        self.advice = forms.choice_of_calls(self.stop_text, self.status_text)
        self.coding: Coding = "0/1" if fitted is None else fitted.status_coding
        self.states = () if fitted is None else fitted.states
        self.merged: tuple[str, ...] = ()
        self.instants: Episodes | None = None  # the rows that are dropped for having no length
        self._cause = np.ones(len(subjects.ids))  # by subject, of its event
        self._histories, space = None, None if fitted is None else fitted.space
        if is_multistate := rules is not None or space is not None:
            check_form(response, visit, subjects, chosen)
            self._histories = Histories(rules, space, response, columns, chosen)

        if (empty := empty_rows(subjects, columns, chosen)).any():
            self._tell(f"Dropped {counted(empty.sum(), 'empty row')}.")
        spans = self._read(response, fitted is None, columns, np.flatnonzero(chosen & ~empty))
        if response.start is not None:
            spans = forms.from_intervals(
                self._without_empty(spans, forms.empty_intervals(spans, subjects)),
                subjects,
                repeated or is_multistate,
            )
        elif visit is not None:
            spans = self._from_visits(spans)
        else:
            spans = forms.from_long(spans, subjects, self.advice)
        if self._histories is not None:
            refuse_lost_transitions(spans, ~chosen, response, self._histories.space, columns, subjects)
            self._histories.trace(spans, columns, subjects)
        levels = self.states if self._histories is None else self._histories.levels
        if cuts := report_losses(spans, ~chosen, response, visit, self.coding, levels, columns, subjects):
            self._tell(cuts)
        is_long = self.start is None and not spans.is_first.all()
        self.sparse = forms.lacks_follow_up_times(spans) if is_long else None
        self.spans = spans

    def _read(self, response: Response, is_new: bool, columns: ModelFrame, rows: Integers) -> Episodes:
        """The times and status at `rows`, read as if the table had no others."""
        own, subjects = columns.only(rows), replace(self.subjects, of_row=self.subjects.of_row[rows])
        status = np.ones(len(rows))
        if self._histories is not None:
            status = self._histories.has_transition(rows)
        elif response.status is not None:
            status = self._status(response.status, is_new, own, None if own is columns else columns)
            self.merged = merged_as_censored(response.status, status == 0, own)
        if self.states and self.space is None:
            whose, cause = subjects.of_row[status > 0], status[status > 0]
            self._cause[whose], status = cause, np.minimum(status, 1)
            subjects.refuse(
                whose[self._cause[whose] != cause],
                "A subject has events of two causes",
                f"Keep its rows up to the first event, {MULTISTATE_REMEDY}.",
            )
        spans = forms.read_episodes(self.start, response.stop, status, np.arange(len(rows)), own, subjects)
        return replace(spans, row=rows)

    @property
    def space(self) -> StateSpace | None:
        return None if self._histories is None else self._histories.space

    def states_of(self, spans: Episodes) -> Integers | None:
        """For a multi-state outcome, return each row's state and the state just after it."""
        return None if self._histories is None else self._histories.states_of(spans)

    def _status(
        self, tree: Expression, is_new: bool, own: ModelFrame, whole_table: ModelFrame | None
    ) -> Floats:
        vector = evaluate(tree, own)
        if is_new:
            self.states = learn_states(tree, vector, whole_table)
        if self.states:
            return read_causes(vector, self.status_text, self.states)
        status, self.coding = read_status(vector, self.status_text, None if is_new else self.coding)
        # Alone, the censored rows of a 1/2 status would pass for events. R finds none among them.
        only_ones = is_new and self.coding == "0/1" and not np.any(status == 0)
        if only_ones and whole_table is not None and is_one_two_coded(tree, whole_table):
            status, self.coding = status - 1, "1/2"
        if is_new and self.coding == "1/2" and vector.kind in ("factor", "ordered") and np.any(status == 0):
            warn(
                f"The status {self.status_text} is a factor whose level '1' is read as censoring, and '2' as "
                "the event. If both are events, declare a first level for censoring, as in factor(status, "
                "levels = c(0, 1, 2)). If not, say which is the event, as in Surv(time, status == 2)."
            )
        if not is_new and np.all(status != 0):  # a few new subjects may well lack a label
            warn_of_absent_labels(tree, own)
        return status

    def _tell(self, message: str) -> None:
        warn(message)
        self.notes.append(message)

    def _without_empty(self, spans: Episodes, empty: Booleans) -> Episodes:
        if not empty.any():
            return spans
        where = self.subjects.describe(spans.subject[empty])
        if empty.all():
            raise RocsurvError(f"Every interval has zero length ({where}). Check the columns of times.")
        self._tell(f"Dropped {counted(empty.sum(), 'zero-length interval')} without an event ({where}).")
        self.instants = spans.take(empty)
        return spans.take(~empty)

    def _from_visits(self, spans: Episodes) -> Episodes:
        spans = forms.from_visits(spans, self.subjects)
        late = spans.is_first & (spans.start > 0)
        never_at_risk = late & (spans.start == spans.stop)
        self.subjects.refuse(
            spans.subject[never_at_risk & (spans.status == 1)],
            "A subject's only visit is at the time of its event, so it is never at risk",
            "Add a row for its baseline visit, or leave the subject out.",
        )
        if (late := late & ~never_at_risk).any():
            self._tell(
                f"The first visit is after time 0 for {self.subjects.describe(spans.subject[late])}, which "
                "is read as delayed entry. If those values held from the start, set that visit's time to 0."
            )
        spans = self._without_empty(spans, never_at_risk)
        at_end = ~spans.is_first & (spans.start == spans.stop)
        self.instants = spans.take(at_end)
        return spans.take(~at_end)

    def unused(self, columns: ModelFrame, read: set[str]) -> Unused | None:
        """The results that are in none of the intervals, for covariates that use the columns `read`."""
        parts, spans = [], self.spans
        if isinstance(late := columns.frame.attrs.get(KEY), LateResults) and self.subjects.name is not None:
            parts.append(as_unused(late.relevant_to(columns, self.subjects.name, read)))
        if self.instants is not None:
            end = np.full(len(self.subjects.ids), np.inf)
            end[spans.subject] = spans.largest(spans.stop)
            last = self.instants.take(self.instants.start >= end[self.instants.subject])
            until, what = np.full(len(last.row), np.inf), np.full(len(last.row), "the values", dtype=object)
            parts.append(Unused(self.subjects.ids[last.subject], last.start, until, what))
        parts = [part for part in parts if len(part.ids)]
        return Unused(*map(np.concatenate, zip(*parts, strict=True))) if parts else None

    def complete(
        self, covariates: tuple[Covariate, ...], values: Floats, na: MissingRule
    ) -> tuple[Episodes, Floats]:
        """Settle missing values, given the covariates at `spans.row`. Subjects regain their numbers,
        and an event's status becomes the number of its cause or transition.
        """
        spans = self.spans
        if self.sparse is not None and self.sparse.any():
            self.subjects.refuse(
                forms.changing_subjects(spans.subject[self.sparse], values[self.sparse]),
                "Covariates change, but there is not a row at every follow-up time as in rocTree's long "
                "form, so it is ambiguous when each value holds",
                self.advice,
            )
        unknown = {self.status_text: np.isnan(spans.status), self.stop_text: np.isnan(spans.stop)}
        if self.start is not None:
            unknown[deparse(self.start)] = np.isnan(spans.start) | unknown.get(deparse(self.start), False)
        completion = complete_rows(values, covariates, unknown, spans.subject, self.subjects, na)
        spans, idle = _settle_rows_at_zero(spans, values)
        kept = completion.complete & ~idle
        if not kept.any():
            raise RocsurvError(
                f"None of the {len(kept):,} rows is complete: values are missing in {completion.where}. "
                "Fill those columns in, or leave them out of the formula."
            )
        left = spans.take(kept)
        lost_subjects = counted(spans.is_first.sum() - left.is_first.sum(), "subject")
        lost_events = counted((spans.status[~kept] == 1).sum(), "event")
        if report := completion.report(f"losing {lost_subjects} and {lost_events}"):
            self._tell(report)
        elif completion.kept:
            self.notes.append(f"Missing values in {completion.where} were kept, and so were their subjects.")
        status = left.status * self._cause[left.subject]
        if self._histories is not None:
            status, space = self._histories.transitions_of(left), self._histories.space
            self.states = (space.censoring, *space.names)
        left = replace(left, subject=self._given_numbers[left.subject], status=status)
        return left, values if kept.all() else values[kept]

"""Disclosure control: a report shows no id, and no level, range or count of fewer than five subjects."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.schema import Schema
from rocsurv.engine.timeline import Booleans, Floats, Integers

FEWEST = 5
TOO_FEW = f"fewer than {FEWEST}"

# Every note that lists subjects, labels or one subject's time. An id may hold any text, so all that is
# kept is our own words and counts.
_INSTEAD = {
    r"(Dropped \S+ zero-length intervals? without an event) .*": r"\1.",
    r"(subset keeps only .*? events?)(?:.*( and leaving gaps for [\d,]+ subjects?))?.*": r"\1\2.",
    r"(subset leaves out some rows of|The first visit is after time 0 for) .*"
    r"(\. Their times or status|, which is read as delayed entry)": r"\1 some subjects\2",
    r"Subjects .*( are in every tree's sample| count as censored where)": r"Some subjects\1",
    r"[1-4]( of the \S+ subjects have the id)": r"A few\1",
    r"The status counts .*( alike as censored)": r"The status counts several values\1",
    r"(Of the \S+ subjects, \S+)( had not entered before) \S+ (the last time scored),": r"\1 subjects\2 \3,",
    r"(The long form's first covariates are dated) \S+( when .* of )\S+": r"\1 at its first time,\2that time",
}
_COUNTED = re.compile(
    r"(?<![\w.,])(\d[\d,]*) ((?:zero-length |empty )?(subject|event|row|interval|value))s?\b"
)
# A column's missing values: their rows and subjects or, in the notes of earlier releases, their rows alone.
_TALLY = re.compile(r"(?<= \()(?:([\d,]+) rows? of )?([\d,]+) subjects?(?=\))")
_IN_BRACKETS = re.compile(r"(?<= \()\d[\d,]*(?=\))")


def is_small(count: float) -> bool:
    return 0 < count < FEWEST


def shown_count(count: int, is_exact: bool = True) -> str:
    if is_small(count):
        return TOO_FEW
    return f"{count:,}" if is_exact or not count else f"about {FEWEST * round(count / FEWEST):,}"


def shown_counts(counts: Sequence[int], hidden: Iterable[int] = ()) -> list[str]:
    """Counts with a known total. If one is small, the others are rounded, or subtraction would give it."""
    is_exact = not any(map(is_small, [*counts, *hidden]))
    return [shown_count(count, is_exact) for count in counts]


class Disclosure:
    """Counts the subjects behind whatever a report might show of one cohort."""

    def __init__(self, cohort: Cohort, schema: Schema, is_stacked: bool = False) -> None:
        """A landmark model's stack has several copies of a subject, which count as one."""
        self.cohort, self.schema = cohort, schema
        self._subject = cohort.ids[cohort.subject] if is_stacked else cohort.subject
        self._by_level: dict[int, Integers] = {}

    def n_subjects(self, rows: Booleans) -> int:
        return len(np.unique(self._subject[rows]))

    def subjects_by_level(self, column: int) -> Integers:
        """How many ever had each level of a factor."""
        if column not in self._by_level:
            codes, n_levels = self.cohort.values[:, column], len(self.schema.covariates[column].levels)
            pairs = np.unique((self._subject.astype(np.int64) * n_levels + codes)[~np.isnan(codes)])
            self._by_level[column] = np.bincount(pairs.astype(np.int64) % n_levels, minlength=n_levels)
        return self._by_level[column]

    def rare_levels(self, column: int) -> set[str]:
        levels = self.schema.covariates[column].levels
        return (
            {levels[k] for k in np.flatnonzero(self.subjects_by_level(column) < FEWEST)} if levels else set()
        )

    def rare_causes(self) -> set[str]:
        cohort, causes = self.cohort, self.schema.causes
        return {x for j, x in enumerate(causes, 1) if self.n_subjects(np.asarray(cohort.cause) == j) < FEWEST}

    def inner_range(self, values: Floats) -> tuple[float, float]:
        """The widest range that has five subjects at or beyond each end. NaN if there are not five."""
        seen = np.flatnonzero(np.isfinite(values))
        rows = seen[np.argsort(values[seen])]
        ends = []
        for ordered in (rows, rows[::-1]):
            firsts = np.sort(np.unique(self._subject[ordered], return_index=True)[1])
            ends.append(float(values[ordered[firsts[FEWEST - 1]]]) if len(firsts) >= FEWEST else np.nan)
        return ends[0], ends[1]

    def screened(self, note: str) -> str:
        """A note without its ids and its small counts."""
        for pattern, instead in _INSTEAD.items():
            note = re.sub(f"^{pattern}", instead, note, flags=re.DOTALL)
        cohort = self.cohort
        most_rows = int(np.bincount(cohort.subject).max())
        most = {"subject": 1, "event": int(np.bincount(cohort.subject, cohort.event).max())}

        def vague(digits: str, noun: str) -> str:
            """Many rows may still be those of few subjects."""
            count = int(digits.replace(",", ""))
            if is_small(count):
                return TOO_FEW
            if noun == "missing" and is_small(len(cohort.stop) - count):
                return "nearly all"
            return "some" if 0 < count <= (FEWEST - 1) * most.get(noun, most_rows) else ""

        def unless_nearly_all(tally: re.Match[str]) -> str:
            rows, subjects = (int((x or tally[2]).replace(",", "")) for x in tally.groups())
            is_rest_small = is_small(cohort.n_subjects - subjects) or is_small(len(cohort.stop) - rows)
            return "nearly all subjects" if is_rest_small and not is_small(subjects) else tally[0]

        note = _TALLY.sub(unless_nearly_all, note)
        note = _COUNTED.sub(lambda x: f"{words} {x[2]}s" if (words := vague(x[1], x[3])) else x[0], note)
        return _IN_BRACKETS.sub(lambda x: vague(x[0], "missing") or x[0], note)


def without_figures(message: str) -> str:
    """The sentences of an error that hold no number and no quotation, either of which may be a subject's."""
    return " ".join(x for x in re.split(r"(?<=\.) ", message) if not re.search(r"""\d|(?<!\w)['"]""", x))

"""The training data in summary: its size, its follow-up, its covariates at entry, and what was dropped."""

import re

import numpy as np
import pandas as pd

from rocsurv.core.description import Description
from rocsurv.core.training import Training
from rocsurv.data.followup.cohort import Covariate
from rocsurv.data.followup.missing import are_equal
from rocsurv.data.followup.units import TIME_IS_IN
from rocsurv.display.report.privacy import FEWEST, TOO_FEW, Disclosure, is_small, shown_count, shown_counts
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock
from rocsurv.display.text.caption import with_unit
from rocsurv.display.text.explanation import value_label
from rocsurv.display.text.fits import sampling_lines, size_line
from rocsurv.engine.timeline import Floats
from rocsurv.errors import counted

_MOST_COVARIATES, _MOST_LEVELS = 100, 6
_QUARTILES = [0.25, 0.5, 0.75]


def size_lines(training: Training, described: Description) -> list[str]:
    lines = [Disclosure(training.cohort, training.schema).screened(size_line(training, described))]
    if training.cohort.cause is not None:
        counts = dict(
            zip(training.schema.causes, np.bincount(training.cohort.cause)[1:].tolist(), strict=True)
        )
        lines.append(f"Events by competing cause: {_listed(counts, 'cause', len(counts))}")
    return lines + sampling_lines(training)


def intake_rows(n_given: int, n_kept: int, why: str) -> list[tuple[str, str]]:
    """If few were left out, the number given is rounded, or subtraction would tell how many."""
    n_left = n_given - n_kept
    given = ("In the data", shown_count(n_given, not is_small(n_left)))
    return [given, (f"Left out {why}", shown_count(n_left)), ("Analysed", shown_count(n_kept))]


def flow_table(rows: list[tuple[str, str]]) -> TableBlock:
    return TableBlock(pd.DataFrame(rows, columns=["Step", "Subjects"]))


def training_flow(training: Training) -> TableBlock:
    """A fit remembers those whom it lost to missing values only in a note."""
    cohort, n_kept = training.cohort, training.cohort.n_subjects
    lost = re.findall(
        r"^Missing values in .* losing ([\d,]+) subject", "\n".join(training.schema.notes), re.M
    )
    rows = intake_rows(n_kept + sum(int(x.replace(",", "")) for x in lost), n_kept, "for missing values")
    n_failed, n_lacking = (
        len(np.unique(cohort.subject[x])) for x in (cohort.event, np.isnan(cohort.values).any(axis=1))
    )
    counts = [*shown_counts([n_failed, n_kept - n_failed]), part_of(n_lacking, n_kept)]
    whom = ("had an event", "had none", "were kept with a missing covariate")
    return flow_table(rows + [(f"\N{EM SPACE}who {x}", n) for x, n in zip(whom, counts, strict=True)])


def follow_up_blocks(training: Training) -> list[Block]:
    cohort, covariates, sentences = training.cohort, training.schema.covariates, []
    if cohort.n_subjects >= 4 * FEWEST:
        low, median, high = np.quantile(np.bincount(cohort.subject, cohort.stop - cohort.start), _QUARTILES)
        sentences.append(
            f"A subject is at risk for a median time of {with_unit(f'{median:.4g}')}, "
            f"with quartiles {low:.4g} and {high:.4g}."
        )
    if n_late := np.count_nonzero(cohort.start[cohort.first_rows] > training.timeline.first_entry):
        sentences.append(f"Entry is delayed for {part_of(int(n_late), cohort.n_subjects)} subjects.")
    if cohort.weight is not None:
        sentences.append("This section takes no account of the weights.")
    at_entry = cohort.values[cohort.first_rows]
    rows = []
    for j, covariate in enumerate(covariates[:_MOST_COVARIATES]):
        changing = cohort.subject[~are_equal(cohort.values[:, j], at_entry[cohort.subject, j])]
        counts = np.isnan(at_entry[:, j]).sum(), len(np.unique(changing))
        summary = _summary(covariate, at_entry[:, j])
        rows.append((covariate.name, summary, *(part_of(n, cohort.n_subjects) for n in counts)))
    header = [
        "Covariate",
        "At entry: median (quartiles), or counts",
        "Missing at entry",
        "Subjects with changes",
    ]
    table = pd.DataFrame(rows, columns=header)
    n_more = len(covariates) - len(rows)
    return [
        Paragraph(" ".join(sentences)),
        TableBlock(table[header[:2] + [name for name in header[2:] if (table[name] != "0").any()]]),
        *[f"... and {counted(n_more, 'more covariate')}"] * (n_more > 0),
    ]


def part_of(count: int, total: int) -> str:
    return f"all but {TOO_FEW}" if is_small(total - count) and count >= FEWEST else shown_count(count)


def _summary(covariate: Covariate, values: Floats) -> str:
    seen = values[~np.isnan(values)]
    if covariate.levels:
        by_code = np.bincount(seen.astype(np.int64), minlength=len(covariate.levels))
        counts = {covariate.levels[k]: int(by_code[k]) for k in covariate.display_order if by_code[k]}
        return _listed(counts, "level", _MOST_LEVELS, len(values) - len(seen))
    distinct, sizes = np.unique(seen, return_counts=True)
    if len(distinct) <= 3 and sizes.max(initial=0) >= FEWEST:
        labels = [value_label(covariate, x) for x in distinct]
        labels = labels if len(set(labels)) == len(labels) else list(map(str, distinct))
        return _listed(dict(zip(labels, sizes.tolist(), strict=True)), "value", 3, len(values) - len(seen))
    if len(seen) < 4 * FEWEST:  # or a quartile would have fewer beyond it
        return "too few values" if len(seen) else ""
    with np.errstate(invalid="ignore"):  # between infinite values
        low, median, high = (value_label(covariate, x) for x in np.quantile(seen, _QUARTILES))
    return f"{median} ({low} to {high})"


def _listed(counts: dict[str, int], noun: str, most: int, n_missing: int = 0) -> str:
    """The commonest labels with their counts, in the order given. The others are pooled."""
    commonest = sorted(counts, key=lambda label: -counts[label])[:most]
    listed = [(label, n) for label, n in counts.items() if label in commonest and n >= FEWEST]
    if not listed:
        return counted(len(counts), noun)
    if n_more := len(counts) - len(listed):
        listed.append((counted(n_more, f"other {noun}"), sum(counts.values()) - sum(n for _, n in listed)))
    labels, sizes = zip(*listed, strict=True)
    return "; ".join(map("{}: {}".format, labels, shown_counts(sizes, hidden=[n_missing])))


def dropped_blocks(disclosure: Disclosure) -> list[Block]:
    notes = [x for x in disclosure.schema.notes if not x.startswith(TIME_IS_IN)] or [
        "No row was dropped, and no value was filled in."
    ]
    return [
        *(Paragraph(disclosure.screened(note)) for note in notes),
        "Rows outside a subset, or with a weight of 0, are not counted here.",
    ]

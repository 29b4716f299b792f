"""What `print` shows of a validation. A report shows the same tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rocsurv.data.followup.column_summary import ColumnSummary
from rocsurv.display.report.privacy import FEWEST, TOO_FEW, is_small, shown_count
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock, first_rows, spaced
from rocsurv.display.text.scores import with_level
from rocsurv.display.text.words import Label
from rocsurv.errors import counted
from rocsurv.evaluation.case_mix import CaseMix, counts_by_level, differences, paired_columns
from rocsurv.evaluation.findings import Findings
from rocsurv.evaluation.groups import EVERYONE

OF_GROUPS = ("AUC", "O/E", "slope")
_MOST_LEVELS = 12


def made_at(landmark: float | None) -> str:
    return "entry" if landmark is None else f"the landmark {landmark:g}"


def rows_of(table: pd.DataFrame, landmark: float | None, group: object = None) -> pd.DataFrame:
    table = table if landmark is None else table[table["landmark"] == landmark]
    return table if group is None or "group" not in table else table[table["group"] == group]


def measure_names(table: pd.DataFrame) -> list[str]:
    thresholds = table.get("threshold", [np.nan] * len(table))
    return [
        x if np.isnan(at) else f"{x} at {at:g}" for x, at in zip(table["measure"], thresholds, strict=True)
    ]


def with_limits(table: pd.DataFrame, form: str = ".3f") -> list[str]:
    return [
        "" if np.isnan(value) else f"{value:{form}}" + f" ({low:{form}} to {high:{form}})" * bool(low == low)
        for value, low, high in table[["estimate", "lower", "upper"]].to_numpy()
    ]


def by_group(table: pd.DataFrame, flow: pd.DataFrame, measures: Sequence[str] = OF_GROUPS) -> pd.DataFrame:
    """A row for each group of one landmark, with its counts and some of its measures."""
    groups = pd.Index(table["group"].unique(), dtype=object)
    counts = flow.set_index("group")[["subjects", "events"]].map(
        lambda n: n if isinstance(n, str) else f"{n:,}"
    )
    shown = counts.reindex(groups, fill_value="")
    for measure in measures:
        rows = table[table["measure"] == measure]
        shown[measure] = pd.Series(with_limits(rows, ".2f"), pd.Index(rows["group"], dtype=object))
    return shown.set_axis(groups.map(str))


def characteristics(*mixes: CaseMix) -> pd.DataFrame:
    """One cohort, or the training and the new one. Nothing in it rests on fewer than five subjects."""
    pairs: Sequence[Sequence[ColumnSummary]] = (
        paired_columns(*mixes) if len(mixes) > 1 else [[column] for column in mixes[0].columns]
    )
    gaps = (
        differences(*mixes).set_index(["column", "level"])["difference"].to_dict() if len(mixes) > 1 else {}
    )
    rows: list[list[Any]] = []
    for pair in pairs:
        name, counts = pair[0].name, counts_by_level(*pair)
        if not counts:
            cells = [_quartiles(column) for column in pair]
            rows.append(
                [name, *cells, gaps.get((name, ""), np.nan) if all("(" in x for x in cells) else np.nan]
            )
            continue
        common = sorted((x for x in counts if max(counts[x]) >= FEWEST), key=lambda x: -sum(counts[x]))
        listed = {label: counts[label] for label in counts if label in common[:_MOST_LEVELS]}
        labels = [f"{name}: {label}" for label in listed]
        sizes = np.array(list(listed.values()), dtype=int).reshape(-1, len(pair))
        if (rest := np.sum(list(counts.values()), axis=0) - sizes.sum(axis=0)).any():
            labels, sizes = [*labels, f"{name}: other"], np.vstack([sizes, rest])
        by_cohort = [_shares(each, mix.n_subjects) for each, mix in zip(sizes.T, mixes, strict=True)]
        is_exact = not any(cell.startswith(("about", TOO_FEW)) for each in by_cohort for cell in each)
        found = [gaps.get((name, x), np.nan) if is_exact else np.nan for x in [*listed, None]]
        rows += map(list, zip(labels, *by_cohort, found, strict=False))
    names = ["training", "new"] if len(mixes) > 1 else ["subjects"]
    table = (
        pd.DataFrame(rows, columns=["at entry", *names, "difference"]).set_index("at entry").rename_axis(None)
    )
    shown = table.pop("difference").map(lambda x: "" if np.isnan(x) else f"{x:+.2f}")
    return table.assign(difference=shown.to_numpy()) if len(mixes) > 1 else table


def _quartiles(column: ColumnSummary) -> str:
    if not column.quartiles:
        return "too many levels" if column.kind == "factor" and column.n_at_entry else ""
    if column.n_at_entry < 4 * FEWEST:  # or a quartile would have fewer beyond it
        return "too few values"
    low, median, high = (
        str(np.datetime64(round(x), "D")) if column.kind == "date" else f"{float(f'{x:.4g}'):g}"
        for x in column.quartiles
    )
    return f"{median} ({low} to {high})"


def _shares(counts: np.ndarray, n_subjects: int) -> list[str]:
    """If one count is small the others are rounded, or subtraction would give it."""
    total = max(int(counts.sum()), 1)
    if not any(map(is_small, [*counts, n_subjects - counts.sum()])):
        return [f"{n:,} ({n / total:.0%})" for n in counts]
    return [shown_count(int(n), is_exact=False) for n in counts]


def validation_blocks(label: Label, findings: Findings) -> list[Block]:
    table, flow, _ = findings.performance
    sections: list[list[Block]] = []
    for landmark, *_ in findings.forecasts:
        (counts,), rows = (
            rows_of(flow, landmark, EVERYONE).to_dict("records"),
            rows_of(table, landmark, EVERYONE),
        )
        shown = rows[["estimate", "lower", "upper"]].set_axis(measure_names(rows))
        line = (
            f"From {made_at(landmark)}: {counted(counts['subjects'], 'subject')}, "
            f"{counted(counts['events'], 'event')}; risk {counts['observed']:.3f} observed, "
            f"{counts['expected']:.3f} expected"
        )
        sections.append([line, TableBlock(shown.dropna(axis=1, how="all"), True, floats="{:.3f}")])
        if findings.by is not None:
            groups = by_group(rows_of(table, landmark), rows_of(flow, landmark))
            sections.append([f"By {findings.by}", TableBlock(groups, True)])
    if findings.training and findings.new and len(mix := characteristics(findings.training, findings.new)):
        title = "The cohorts at entry: median (quartiles) or count, and the standardized difference"
        sections.append([title, *first_rows(TableBlock(mix, True), ".cohorts")])
    title = (
        f"Validation of {label.subject()} at a horizon of {findings.horizon:g}{with_level(findings.level)}"
    )
    return [title, *spaced(*sections, [Paragraph(note) for note in label.notes])]

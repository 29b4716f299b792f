"""What a report shows of a validation, with nothing that rests on fewer than five subjects."""

from functools import partial

import numpy as np
import pandas as pd

from rocsurv.display.report.data import flow_table, intake_rows, part_of
from rocsurv.display.report.page import Heading, Part, Picture
from rocsurv.display.report.privacy import FEWEST, TOO_FEW, is_small, shown_count, shown_counts
from rocsurv.display.text.blocks import Paragraph, TableBlock
from rocsurv.display.text.scores import with_level
from rocsurv.display.text.validation import (
    OF_GROUPS,
    by_group,
    characteristics,
    made_at,
    measure_names,
    rows_of,
    with_limits,
)
from rocsurv.display.text.words import Label
from rocsurv.errors import counted
from rocsurv.evaluation.case_mix import CaseMix
from rocsurv.evaluation.findings import Findings
from rocsurv.evaluation.groups import EVERYONE, POOLED
from rocsurv.evaluation.measures.benefit import treated_at
from rocsurv.evaluation.performance import Performance

TOO_FEW_TO_JUDGE = "Fewer than five subjects had the event within the horizon, or fewer than five did not."
HOW_TO_READ = {
    "Harrell": "How often one with the event was given a higher risk than one who outlasted them.",
    "Uno": "The same, weighted for censoring.",
    "AUC": "How often one with the event by the horizon was given a higher risk than one without.",
    "O/E": "Observed over expected risk. Above 1, the risks are too low.",
    "slope": "Below 1, the risks are too extreme.",
    "ICI": "The mean gap between the predicted risk and the smoothed observed one.",
    "E50": "The median of those gaps.",
    "E90": "Their 90th percentile.",
    "Brier": "The mean squared error. Lower is better.",
    "scaled Brier": "The share of the error without covariates that the model removes.",
    "net benefit": "True cases found per subject by acting at this risk, less false alarms at its odds.",
}
_MOST_ROWS = 200


def _is_common(flow: pd.DataFrame) -> pd.Series:
    return (flow["events"] >= FEWEST) & (flow["subjects"] - flow["events"] >= FEWEST)


def can_be_shown(findings: Findings) -> bool:
    return bool(_is_common(rows_of(findings.performance.flow, None, EVERYONE)).all())


def outcome_rows(findings: Findings, n_kept: int) -> list[tuple[str, str]]:
    rows = []
    for landmark, *_ in findings.forecasts:
        (found,) = rows_of(findings.performance.flow, landmark, EVERYONE).to_dict("records")
        counts = {
            "had the event by the horizon": found["events"],
            "had a competing event": found.get("competing"),
        }
        counts = {x: n for x, n in counts.items() if n is not None} | {
            "were censored before it": found["censored"]
        }
        counts["were followed to it without an event"] = found["subjects"] - sum(counts.values())
        hidden = n_kept - found["subjects"]
        rows.append(
            (f"Predicted at {made_at(landmark)}", shown_count(found["subjects"], not is_small(hidden)))
        )
        shown = shown_counts(list(counts.values()), [hidden])
        rows += [(f"\N{EM SPACE}who {what}", n) for what, n in zip(counts, shown, strict=True)]
    return rows


def cohort_parts(findings: Findings) -> list[Part]:
    """The flow of the subjects, their characteristics and their missing values."""
    new, training = findings.new, findings.training
    mix = new or training
    assert mix is not None
    rows = [] if new is None else intake_rows(new.n_given, new.n_subjects, "as incomplete or unusable")
    parts: list[Part] = [
        Heading("Flow of subjects"),
        flow_table(rows + outcome_rows(findings, mix.n_subjects)),
    ]
    if len(table := characteristics(*filter(None, [training, new]))):
        words = "Medians with quartiles, or counts, at entry and without weights."
        words += " The difference is standardized: for a number, by its quartiles and of its medians." * (
            "difference" in table
        )
        more = [f"... and {counted(len(table) - _MOST_ROWS, 'more row')}"] * (len(table) > _MOST_ROWS)
        parts += [
            Heading("Characteristics"),
            Paragraph(words),
            TableBlock(table.head(_MOST_ROWS), True),
            *more,
        ]
    return parts if new is None else [*parts, Heading("Missing values"), _missing(new)]


def _missing(mix: CaseMix) -> Part:
    if not mix.missing:
        return Paragraph("No subject lacks a value in any column that was read.")
    rows = [
        (x, part_of(n, mix.n_given))
        for x, n in [*mix.missing[:_MOST_ROWS], ("Any of them", mix.n_incomplete)]
    ]
    return TableBlock(pd.DataFrame(rows, columns=["Column", "Subjects who lack a value on some row"]))


def performance_parts(label: Label, findings: Findings) -> list[Part]:
    parts: list[Part] = []
    for landmark, _, _, risk, _ in findings.forecasts:
        table = rows_of(findings.performance.table, landmark, EVERYONE)
        (flow,) = rows_of(findings.performance.flow, landmark, EVERYONE).to_dict("records")
        cells = with_limits(table)
        for place, threshold in enumerate(table.get("threshold", [])):
            if not np.isnan(threshold) and any(map(is_small, np.bincount(treated_at(risk, threshold)))):
                cells[place] = f"{TOO_FEW} subjects on one side"
        columns = {"Measure": measure_names(table), f"Estimate{with_level(findings.level)}": cells}
        parts += [
            Paragraph(
                f"From {made_at(landmark)}, the observed risk by the horizon is {flow['observed']:.3f}, and "
                f"the mean predicted risk is {flow['expected']:.3f}."
            ),
            TableBlock(
                pd.DataFrame(columns | {"How to read it": table["measure"].map(HOW_TO_READ).tolist()})
            ),
        ]
    return [*parts, figure(label, findings)]


def figure(label: Label, findings: Findings) -> Picture:
    from rocsurv.display.plots.validation import draw_validation

    draw = partial(draw_validation, label, findings, "all", FEWEST)
    return Picture.of("Calibration, the ROC curve and the decision curve", draw)


def subgroup_parts(label: Label, findings: Findings) -> list[Part]:
    """A group is shown if five of its subjects had the event and five did not."""
    from rocsurv.display.plots.validation import draw_validation

    table, flow, spread = findings.performance
    parts: list[Part] = []
    tables, spreads = [], []
    for landmark, *_ in findings.forecasts:
        counts, rows = rows_of(flow, landmark), rows_of(table, landmark)
        common = counts[_is_common(counts) & (counts["group"] != EVERYONE)]
        if len(common) < 2 or spread is None:
            parts.append(
                Paragraph(f"From {made_at(landmark)}, fewer than two groups are large enough to show.")
            )
            continue
        tables.append(rows := rows[rows["group"].isin([EVERYONE, *common["group"], POOLED])])
        spreads.append(varying := rows_of(spread, landmark))
        # Exact counts would give those of the hidden groups away.
        n_hidden, is_exact = (
            len(counts) - 1 - len(common),
            counts["subjects"].iloc[0] == common["subjects"].sum(),
        )
        sizes = (
            common[["subjects", "events"]]
            .map(partial(shown_count, is_exact=is_exact))
            .assign(group=common["group"])
        )
        shown = by_group(rows[rows["group"] != EVERYONE], sizes)
        words = f"By {findings.by}, from {made_at(landmark)}{with_level(findings.level)}."
        if n_hidden:
            words += f" Too small to show, but pooled where they could be: {counted(n_hidden, 'group')}."
        parts += [Paragraph(words), TableBlock(shown, True), *_heterogeneity(varying)]
    if not tables:
        return parts
    kept = findings._replace(performance=Performance(pd.concat(tables), flow, pd.concat(spreads)))
    return [*parts, Picture.of("The measures by group", partial(draw_validation, label, kept, "forest"))]


def _heterogeneity(spread: pd.DataFrame) -> list[Part]:
    rows = spread[spread["measure"].isin(OF_GROUPS) & spread["I2"].notna()]
    ends = zip(rows["predictionLower"], rows["predictionUpper"], strict=True)
    columns = {
        "Measure": rows["measure"],
        "Variance due to real differences (I\N{SUPERSCRIPT TWO})": rows["I2"].map("{:.0%}".format),
        "Limits for a further group": [
            "" if np.isnan(low) else f"{low:.2f} to {high:.2f}" for low, high in ends
        ],
    }
    return [TableBlock(pd.DataFrame(columns))] if len(rows) else []

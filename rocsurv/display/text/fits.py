"""A fit in text: what was fitted and, in its summary, how well it does and what to be wary of."""

import numpy as np

from rocsurv.core.description import OPTIMISTIC, Description, Section, TreeView
from rocsurv.core.design import Design
from rocsurv.curves.landmark import Model
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock, TreeRules, spaced
from rocsurv.errors import RocsurvError, counted
from rocsurv.evaluation.concordance import at_event_times
from rocsurv.evaluation.placements import place_cases
from rocsurv.evaluation.validation import read_scored

# A summary should come at once, and scoring costs at least subjects times events.
_MOST_SCORED_IN_FULL = 3_000
_SAMPLE_SCORED = 1_000


def heading(design: Design, described: Description) -> list[str]:
    schema, lines = design.schema, [size_line(design, described)]
    if design.cohort.cause is not None:
        counts = np.bincount(design.cohort.cause)[1:]
        listed = ", ".join(f"{x} ({counted(n, 'event')})" for x, n in zip(schema.causes, counts, strict=True))
        lines.append(f"Competing causes: {listed}; {schema.states[0]} is censoring")
    return [described.title, schema.formula, *lines, *sampling_lines(design), *described.lines]


def size_line(design: Design, described: Description) -> str:
    cohort = design.cohort
    counts = {
        "subject": cohort.n_subjects,
        "event": cohort.event.sum(),
        "covariate": len(design.schema.names),
    }
    return "; ".join([", ".join(counted(n, noun) for noun, n in counts.items()), *described.remarks])


def sampling_lines(design: Design) -> list[str]:
    cohort, schema = design.cohort, design.schema
    facts = ["Events repeat, so the model is of their rate"] * schema.repeated
    facts += [f"Weighted{f' by {schema.weights}' if schema.weights else ''}"] * (cohort.weight is not None)
    facts += [counted(cohort.n_units, "cluster")] * (cohort.cluster is not None)
    return [". ".join(facts)] if facts else []


def shown_tree(described: Description) -> TreeView | None:
    return described.trees[0] if described.is_one_tree else None


def fit_blocks(lines: list[str], view: TreeView | None) -> list[Block]:
    """A heading, and a tree if there is one to show."""
    return spaced(lines, [] if view is None else [TreeRules(view)])


def summary_blocks(model: Model) -> list[Block]:
    design, described = model.design, model.describe()
    details, timeline, view = described.details(), design.timeline, shown_tree(described)
    follow_up = f"Follow-up runs from {timeline.first_entry:g} to {timeline.follow_up[-1]:g}."
    settings = " ".join([follow_up, *details.settings, f"Seed: {design.seed}."])
    notes = dict.fromkeys([*details.notes, *design.schema.notes, *design.schema.risk_cautions])
    return spaced(
        heading(design, described),
        _section_blocks([settings, *notes]),
        [] if view is None else [TreeRules(view)],
        *map(_section_blocks, details.sections),
        _out_of_bag(model) if described.holds_out and details.is_worth_scoring else [],
    )


def _section_blocks(section: Section) -> list[Block]:
    return [Paragraph(part) if isinstance(part, str) else TableBlock(part) for part in section]


def _out_of_bag(model: Model) -> list[Block]:
    small = model.design.cohort.n_subjects <= _MOST_SCORED_IN_FULL
    try:
        scored = read_scored(model, None, None, None)
        placements, notes = place_cases(scored, None if small else _SAMPLE_SCORED, quiet=True)
    except RocsurvError as error:
        return [Paragraph(f"There is no out-of-bag ICON. {error}")]
    label = " (optimistic)" if scored.measured_on == OPTIMISTIC else ""
    value = at_event_times(placements)["CON"].mean()
    more = [] if small else ["icon(fit) ranks more."]
    return [f"Out-of-bag ICON{label}: {value:.4f}; 0.5 is chance.", Paragraph(" ".join([*notes, *more]))]

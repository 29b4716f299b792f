"""A fit in text: what was fitted and, in its summary, how well it does and what to be wary of."""

from rocsurv.core.description import OPTIMISTIC, Description, Section, TreeView
from rocsurv.core.design import Design
from rocsurv.curves.protocols import Model
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock, TreeRules, spaced
from rocsurv.errors import RocsurvError, counted
from rocsurv.evaluation.concordance import at_event_times
from rocsurv.evaluation.placements import place_cases
from rocsurv.evaluation.sample import read_scored

# A summary should come at once, and scoring costs at least subjects times events.
_MOST_SCORED_IN_FULL = 3_000
_SAMPLE_SCORED = 1_000


def heading(design: Design, described: Description) -> list[str]:
    schema, lines = design.schema, [size_line(design, described)]
    if schema.causes:
        counts = design.counts.events
        listed = ", ".join(f"{x} ({counted(n, 'event')})" for x, n in zip(schema.causes, counts, strict=True))
        lines.append(f"Competing causes: {listed}; {schema.states[0]} is censoring")
    return [described.title, schema.formula, *lines, *sampling_lines(design), *described.lines]


def size_line(design: Design, described: Description) -> str:
    counts = {
        "subject": design.counts.n_subjects,
        "event": sum(design.counts.events),
        "covariate": len(design.schema.names),
    }
    return "; ".join([", ".join(counted(n, noun) for noun, n in counts.items()), *described.remarks])


def sampling_lines(design: Design) -> list[str]:
    counts, schema = design.counts, design.schema
    facts = ["Events repeat, so the model is of their rate"] * schema.repeated
    facts += [f"Weighted{f' by {schema.weights}' if schema.weights else ''}"] * counts.is_weighted
    facts += [counted(counts.n_units, "cluster")] * bool(counts.n_clusters)
    return [". ".join(facts)] if facts else []


def smoothing_sentences(model: Model) -> list[str]:
    """Give the bandwidth of predicted hazards, unless it is the one that the trees were grown with."""
    smoothing, design = model.smoothing, model.smoothed().design
    if smoothing.bandwidth == (design.control["hGrow"] or design.bandwidth) and not smoothing.by_cause:
        return []
    if smoothing.bandwidth is None:
        return ["Predicted hazards use a bandwidth per leaf."]
    listed = ", ".join(f"{h:.4g}" for h in smoothing.by_cause or [smoothing.bandwidth])
    return [f"Predicted hazards use h = {listed}{', by cause' if smoothing.by_cause else ''}."]


def fit_blocks(lines: list[str], view: TreeView | None) -> list[Block]:
    """A heading, and a tree if there is one to show."""
    return spaced(lines, [] if view is None else [TreeRules(view)])


def summary_blocks(model: Model) -> list[Block]:
    design, described = model.design, model.describe()
    details, timeline, view = described.details(), design.timeline, model.single_tree
    follow_up = f"Follow-up runs from {timeline.first_entry:g} to {timeline.follow_up[-1]:g}."
    settings = " ".join([follow_up, *details.settings, *smoothing_sentences(model), f"Seed: {design.seed}."])
    notes = dict.fromkeys([*details.notes, *design.schema.notes, *design.schema.risk_cautions])
    return spaced(
        heading(design, described),
        _section_blocks([settings, *notes]),
        [] if view is None else [TreeRules(view)],
        *map(_section_blocks, details.sections),
        _out_of_bag(model) if model.has_training and model.holds_out and details.is_worth_scoring else [],
    )


def _section_blocks(section: Section) -> list[Block]:
    return [Paragraph(part) if isinstance(part, str) else TableBlock(part) for part in section]


def _out_of_bag(model: Model) -> list[Block]:
    small = model.training.cohort.n_subjects <= _MOST_SCORED_IN_FULL
    try:
        scored = read_scored(model, None, None, None)
        placements, notes = place_cases(scored, None if small else _SAMPLE_SCORED, quiet=True)
    except RocsurvError as error:
        return [Paragraph(f"There is no out-of-bag ICON. {error}")]
    label = " (optimistic)" if scored.measured_on == OPTIMISTIC else ""
    value = at_event_times(placements)["CON"].mean()
    more = [] if small else ["icon(fit) ranks more."]
    return [f"Out-of-bag ICON{label}: {value:.4f}; 0.5 is chance.", Paragraph(" ".join([*notes, *more]))]

"""A fit in text: what was fitted, how well it does, what matters and, in its summary, what to be wary of."""

from rocsurv.core.description import Description, Section, TreeView
from rocsurv.core.design import Design
from rocsurv.curves.protocols import Model
from rocsurv.data.followup.units import TIME_IS_IN, unit_of_time
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock, TreeRules, spaced
from rocsurv.display.text.performance import performance_blocks
from rocsurv.display.text.states import state_blocks
from rocsurv.errors import counted


def heading(design: Design, described: Description) -> list[str]:
    schema, lines = design.schema, [size_line(design, described)]
    if schema.space is not None:
        lines += [f"Transition {schema.transition_name}: each stay is a subject"] * bool(schema.transition)
    elif schema.causes:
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


def printed_blocks(model: Model) -> list[Block]:
    """What print and a notebook show. It is what the fit already knows, so no subject is scored."""
    described, view = model.describe(), model.single_tree
    more = ["summary() gives the out-of-bag concordance and the covariates' importance"] * model.holds_out
    return spaced(
        heading(model.design, described),
        state_blocks(model),
        [*_known_blocks(described), *more],
        [] if view is None else [TreeRules(view)],
    )


def summary_blocks(model: Model, in_detail: bool) -> list[Block]:
    design, described, view = model.design, model.describe(), model.single_tree
    details, schema, timeline = described.details(), design.schema, design.timeline
    span = f"{timeline.first_entry:g} to {timeline.follow_up[-1]:g} {unit_of_time(schema.stop, schema.notes)}"
    notes = dict.fromkeys([*details.notes, *schema.notes, *schema.risk_cautions])
    is_scored = model.has_training and model.holds_out and details.is_worth_scoring
    settings = " ".join([*details.settings, *smoothing_sentences(model), f"Seed: {design.seed}."])
    machinery: list[list[Block]] = [
        [*described.machinery, Paragraph(settings)],
        *map(_section_blocks, details.sections),
    ]
    return spaced(
        [*heading(design, described), f"Follow-up runs from {span.rstrip()}"],
        state_blocks(model),
        performance_blocks(model) if is_scored else _known_blocks(described),
        [] if view is None else [TreeRules(view)],
        *map(_section_blocks, details.findings),
        _section_blocks([note for note in notes if not note.startswith(TIME_IS_IN)]),
        *(machinery if in_detail else [["summary(details=True) adds the settings, and how it was built."]]),
    )


def _known_blocks(described: Description) -> list[Block]:
    return [Paragraph(line) for line in (*described.held_out, *described.leading().splitlines())]


def _section_blocks(section: Section) -> list[Block]:
    return [Paragraph(part) if isinstance(part, str) else TableBlock(part) for part in section]

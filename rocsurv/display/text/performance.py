"""What a summary measures: how well a fit ranks held-out subjects, and which covariates that rests on."""

import pandas as pd

from rocsurv.core.description import OPTIMISTIC
from rocsurv.curves.protocols import Model
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock, spaced
from rocsurv.display.text.scores import value_with_limits
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.concordance import icon_at_event_times
from rocsurv.evaluation.importance.losses import Losses, permutation_losses, read_groups
from rocsurv.evaluation.placements import CaseRanks
from rocsurv.evaluation.sample import Reading, ValidationSample, read_scored

# A summary should come at once. Scoring costs at least subjects times events, and permuting costs that for
# each covariate, and for a landmark model at each landmark.
_MOST_SCORED_IN_FULL, _SAMPLE_SCORED = 3_000, 1_000
_SAMPLE_PERMUTED, _MOST_PERMUTED = 500, 50
_MOST_LISTED = 8
_BELOW_CHANCE = (
    "A score below 0.5 means that the covariates tell little: a model fitted without a subject leans away "
    "from that subject's outcome, which decides the order when nothing else does."
)


def performance_blocks(model: Model) -> list[Block]:
    """Of a model that can hold its training subjects out. Each competing cause is scored in turn."""
    groups: list[list[Block]] = []
    notes: list[str] = []
    schema = model.design.schema
    for number, cause in enumerate(schema.causes or [None]):
        heading = [f"{x}:" for x in schema.headings[number : number + 1]]
        own, reading = (
            (model.of_cause(number + 1), Reading()) if schema.is_multistate else (model, Reading(cause=cause))
        )
        if not own.holds_out:  # a rare transition has no covariates
            continue
        try:
            blocks, found = _scored(read_scored(own, None, None, None, reading))
        except RocsurvError as error:
            blocks, found = [Paragraph(f"There is no out-of-bag concordance. {error}")], []
        groups.append([*heading, *blocks])
        notes += found
    return spaced(*groups, [Paragraph(" ".join(dict.fromkeys(notes)))] * bool(notes))


def _scored(sample: ValidationSample) -> tuple[list[Block], list[str]]:
    """Return the concordance and the covariates that matter most, with the notes that go with them."""
    assert sample.model is not None
    model, label = sample.model, ", optimistic" * (sample.measured_on == OPTIMISTIC)
    title, is_narrow = f"Out-of-bag concordance (ICON{label})", len(model.columns_used()) <= _MOST_PERMUTED
    losses: Losses | None
    if model.forecast_range is not None:  # only the permutations rank forecasts within their landmarks
        losses = _permuted(sample, is_narrow)
        score = f"{title} within landmarks: {losses.intact:.4f}"
        notes = list(sample.notes)
        if sample.cohort.n_subjects > _SAMPLE_PERMUTED:
            notes.append(f"To save time, at most {_SAMPLE_PERMUTED} subjects were ranked at each landmark.")
    else:
        is_small = sample.cohort.n_subjects <= _MOST_SCORED_IN_FULL
        ranks = CaseRanks(sample, None if is_small else _SAMPLE_SCORED, quiet=True)
        estimate, _ = icon_at_event_times(ranks, "uniform")
        score = f"{title}: {value_with_limits(float(estimate.value), float(estimate.se), 0.95)}"
        notes = [*ranks.notes, *["icon(fit) ranks more."] * (not is_small)]
        notes += [_BELOW_CHANCE] * bool(estimate.value < 0.5)
        losses = _permuted(sample, True) if is_narrow and sample.eligible().all() else None
    blocks: list[Block] = [f"{score}; 0.5 is chance."]
    if losses is not None and len(losses.table):
        return blocks + _importance_blocks(losses.table, sample.cohort.n_subjects), notes
    leading = model.describe().leading()
    return blocks + [Paragraph(f"{leading}.")] * bool(leading), notes


def _permuted(sample: ValidationSample, each_covariate: bool) -> Losses:
    assert sample.model is not None
    columns_of = read_groups(None, sample.schema.names) if each_covariate else {"none": []}
    losses = permutation_losses(
        sample, _SAMPLE_PERMUTED, columns_of, False, sample.model.design.seed, 1, False
    )
    return losses if each_covariate else losses._replace(table=losses.table[:0])


def _importance_blocks(table: pd.DataFrame, n_subjects: int) -> list[Block]:
    shown = table.head(_MOST_LISTED).rename_axis(None)
    remarks = [f"the first {len(shown)} of {len(table)}"] * (len(shown) < len(table))
    remarks += [f"from {_SAMPLE_PERMUTED} subjects"] * (n_subjects > _SAMPLE_PERMUTED)
    title = ", ".join(["Importance: the fall in ICON when a covariate is permuted", *remarks])
    return [
        title,
        TableBlock(shown.round(4) + 0.0, index=True),  # no minus sign before a 0
    ]

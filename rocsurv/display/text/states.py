"""The table of a fit's transitions."""

import numpy as np
import pandas as pd

from rocsurv.curves.protocols import Model
from rocsurv.display.text.blocks import Block, Paragraph, TableBlock

_MARKOV = (
    "The model is Markov: hazards depend on the state, the covariates and the study's time, and not on when "
    "the state was entered. If that matters, fit the stays in that state on a clock that starts at entry."
)


def transition_table(model: Model) -> pd.DataFrame:
    """An exported model does not know who was censored."""
    space, censored = model.design.schema.state_space("A table of transitions"), None
    if model.can_refit:
        cohort = model.training.cohort
        last = cohort.last_rows[~cohort.event[cohort.last_rows]]
        state = 0 * last if cohort.states is None else cohort.states[last, 0]
        censored = np.bincount(state, minlength=len(space.labels))
    return space.table(model.design.counts.events, censored)


def table_blocks(transitions: pd.DataFrame) -> list[Block]:
    shown = transitions.rename_axis(index=None, columns=None)
    return [
        "Transitions, from each row's state to each column's:",
        TableBlock(shown, index=True, floats="{:,.8g}"),
    ]


def state_blocks(model: Model) -> list[Block]:
    if not model.design.schema.is_multistate:
        return []
    return [*table_blocks(transition_table(model)), Paragraph(_MARKOV)]

"""What became of every row: as text for people, and as a table for programs."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rocsurv.data.followup.late_results import as_unused
from rocsurv.data.formula.syntax import Name, deparse
from rocsurv.data.joining.fates import LABELS, Fate, Fates
from rocsurv.data.joining.filling import Filled
from rocsurv.data.joining.periods import SubjectTable
from rocsurv.data.joining.placing import DatedTable
from rocsurv.data.joining.sources import Measurements
from rocsurv.errors import counted, first_few

Joined = Sequence[tuple[DatedTable, list[Filled]]]

_WIDTH = 100


def account_text(study: SubjectTable, joined: Joined, n_intervals: int, late_results: pd.DataFrame) -> str:
    counts = np.bincount(study.fates)
    fates = ", ".join(f"{count:,} {label}" for count, label in zip(counts, LABELS, strict=False) if count)
    layout = '(tstart, tstop], up to and including asOf. Predict with landmark="asOf".'
    if (outcome := study.outcome) is not None:
        layout = (
            f"Surv(tstart, tstop, {deparse(Name(outcome.name))}), where {outcome.censored_text} is no event."
        )
    heading = [
        f"Joined {counted(np.count_nonzero(study.periods.count), 'subject')} into "
        f"{counted(n_intervals, 'interval')}: {layout}",
        study.clock.describe(),
        f"subjects, {counted(len(study.fates), 'row')}: {fates}",
    ]
    blocks = ["\n".join(textwrap.fill(line, _WIDTH) for line in heading if line)]
    blocks += [_table_text(table, filled) for table, filled in joined]
    if len(late_results) and len((at_end := as_unused(late_results[late_results["row"] >= 0])).ids):
        listed = first_few(map("{} at {:g} for id {}".format, at_end.what, at_end.time, at_end.ids), 3)
        remark = (
            f"No interval holds {listed}, from the end of follow-up. A forecast from this frame uses such "
            "results. To keep them in a file, a merge or R, pass atEnd=True."
        )
        blocks.append(textwrap.fill(remark, _WIDTH))
    return "\n\n".join(blocks)


def _table_text(table: DatedTable, filled: list[Filled]) -> str:
    lines = [f"{table.title}, {counted(len(table.fates), 'row')}"]
    counts = pd.concat(map(_counts, filled))
    counts = counts.loc[:, counts.any() | counts.columns.isin([LABELS[Fate.BASELINE], LABELS[Fate.WITHIN]])]
    if len(counts):
        lines.append(counts.map("{:,}".format).to_string())
    if isinstance(table.source, Measurements) and (differing := sum(x.n_differing for x in filled)):
        rule = table.source.repeats
        kept = f"the table's {rule}" if rule in ("first", "last") else f"the {rule}"
        lines.append(f"Repeats differ in value at {counted(differing, 'time')}, and {kept} is kept.")
    return "\n".join(lines)


def _counts(filled: Filled) -> pd.DataFrame:
    names = ["(other)", *filled.field.names]
    cells = np.bincount((filled.field.code + 1) * len(Fate) + filled.fates, minlength=len(names) * len(Fate))
    counts = pd.DataFrame(cells.reshape(len(names), -1), names, LABELS)
    return counts.iloc[[*range(1, len(names)), *[0] * bool(counts.iloc[0].any())]]


def account_table(study: SubjectTable, joined: Joined) -> pd.DataFrame:
    """A row for each row given, or in a wide table for each value."""
    names = [name for _, filled in joined for each in filled for name in each.field.names]

    def part(number: int, code: np.ndarray, fates: Fates) -> pd.DataFrame:
        column, fate = pd.Categorical.from_codes(code, names), pd.Categorical.from_codes(fates, LABELS)
        return pd.DataFrame({"table": number, "row": np.arange(len(fates)), "column": column, "fate": fate})

    parts, before = [part(0, np.full(len(study.fates), -1), study.fates)], 0
    for number, (_, filled) in enumerate(joined, 1):
        for each in filled:
            code = each.field.code
            parts.append(part(number, np.where(code < 0, -1, code + before), each.fates))
            before += len(each.field.names)
    return pd.concat(parts, ignore_index=True)

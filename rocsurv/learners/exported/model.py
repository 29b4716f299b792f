"""An exported hazard: exported parts, times a baseline that is interpolated between round times."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rocsurv.core.description import Description, Details, Leaves
from rocsurv.core.design import Design
from rocsurv.core.readers import Reader, Smoothing, Subjects
from rocsurv.curves.baseline import InterpolatedBaseline
from rocsurv.curves.families import Tail
from rocsurv.curves.proportional import ProportionalModel, Spells
from rocsurv.curves.protocols import Model, Part, RowsToExplain
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.engine.trees import Tree
from rocsurv.errors import RocsurvError
from rocsurv.learners.causes import CompetingRisks
from rocsurv.learners.exported.trees import TreesPart


class About(NamedTuple):
    """What an exported model says of itself."""

    name: str  # of the fit, as in a sentence
    title: str
    notes: tuple[str, ...]  # of what was pooled
    level: float | None  # of the limits that it holds

    def describe(self, *lines: str) -> Description:
        limits = "no confidence limits" if self.level is None else "refits for confidence limits"
        exported = f"Exported: its file holds no subject's rows, and {limits}"
        return Description(
            self.name,
            self.title,
            lines=[*lines, exported],
            details=lambda: Details(notes=self.notes),
            held_out=["It holds no held-out score: brier(model, data, ...) measures one"],
        )


class ExportedHazard(ProportionalModel):
    """With several baselines, the value of the part `strata` picks one.

    A landmark model's may instead be picked by the landmark. Then `changes_by_stratum` has each one's log
    change by the next landmark, and a row's last value is its stratum plus the share of the way to the next.
    """

    holds_out, is_continuous = False, True
    baseline: InterpolatedBaseline  # type: ignore[assignment]

    def __init__(
        self,
        design: Design,
        grid: Floats,
        parts: Sequence[Part],
        slopes: Floats,
        baselines: Sequence[InterpolatedBaseline],
        about: About,
        n_jobs: int,
        strata: Part | None = None,
        changes_by_stratum: Floats | None = None,
        tails: list[Tail] | None = None,
    ) -> None:
        super().__init__(design, parts, slopes, baselines[0], n_jobs)  # type: ignore[arg-type]
        self.baselines, self.strata, self.changes_by_stratum = baselines, strata, changes_by_stratum
        self.grid, self.about, self._tails = grid, about, tails

    def describe(self) -> Description:
        return self.about.describe()

    @property
    def _every_part(self) -> list[Part]:
        return [*self.parts, *([] if self.strata is None else [self.strata])]

    def columns_used(self) -> Integers:
        return np.unique(np.concatenate([np.arange(0), *(part.columns_used() for part in self._every_part)]))

    @property
    def stored_tails(self) -> list[Tail] | None:
        return self._tails

    def tails(self) -> list[Tail]:
        if not self.parts:
            return Model.tails(self)
        if self.design.schema.transition:
            raise RocsurvError("A transition is exported without a tail. Use that of the fit it came from.")
        if self._tails is None:
            raise RocsurvError("This model was exported before files held tails. Export its fit again.")
        return self._tails

    def stratum(self, values: Floats) -> Integers:
        if self.strata is None:
            return super().stratum(values)
        rows = np.arange(len(values))
        return self.strata.log_risk(Subjects.held_still(values), rows, 0 * rows).round().astype(np.int64)

    def stratum_names(self) -> list[str]:
        return [""] if self.strata is None else [str(k + 1) for k in range(len(self.baselines))]

    def changes(self) -> Floats:
        breaks = [part.breaks for part in self._every_part]
        return np.unique(np.concatenate([*breaks, *(each.times for each in self.baselines)]))

    def rate_reader(self, times: Floats) -> Reader:
        return self._reader(times, lambda baseline: baseline.rate(times), outside=0.0)

    def hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        smoothing = smoothing._replace(bandwidth=smoothing.bandwidth or self.design.bandwidth)
        return self._reader(times, lambda baseline: baseline.hazard(times, smoothing), outside=np.nan)

    def permuted_reader(self, times: Floats, leave_out: bool, groups: Booleans) -> Reader:
        if len(self.baselines) == 1 and self.strata is None:
            return super().permuted_reader(times, leave_out, groups)
        return Model.permuted_reader(self, times, leave_out, groups)

    def contributions(self, contrast: RowsToExplain) -> Floats:
        if self.strata is not None:
            raise RocsurvError("An exported model with several baselines cannot be explained. Use its fit.")
        return super().contributions(contrast)

    def _reader(self, times: Floats, of: Callable[[InterpolatedBaseline], Floats], outside: float) -> Reader:
        baselines = np.array([of(baseline) for baseline in self.baselines])
        risks = self._risks(times).times(np.ones(len(times)), outside) if self.parts else None

        def read(subjects: Subjects) -> Floats:
            stratum = self._strata_at(times, subjects)
            if np.any((stratum < 0) | (stratum >= len(baselines))):
                raise RocsurvError(
                    "Some rows are in a stratum that fewer than five training subjects were in, so the "
                    "exported model has no baseline hazard for it. Recode those rows, or leave them out."
                )
            place = np.nan_to_num(stratum).astype(np.int64)
            table = baselines[place, np.arange(len(times))]
            if self.changes_by_stratum is not None:
                table *= np.exp((stratum - place) * self.changes_by_stratum[place])
            return (
                np.where(np.isnan(stratum), outside, table) if risks is None else table * risks.read(subjects)
            )

        return Reader(
            read, 3 * len(times) + max(x.cells_per_subject(len(x.breaks) + 1) for x in self._every_part)
        )

    def _strata_at(self, times: Floats, subjects: Subjects) -> Floats:
        """Return subjects x times, with NaN outside a subject's rows; or one column, without `strata`."""
        if (strata := self.strata) is not None:
            return _values_at(times, subjects, strata).round()
        stratum = np.zeros((subjects.n_subjects, 1))
        if self.changes_by_stratum is not None:
            stratum[subjects.intervals.subject, 0] = subjects.intervals.values[:, -1]
        return stratum

    @property
    def leaves(self) -> Leaves | None:
        return _Leaves(self.strata) if isinstance(self.strata, TreesPart) else None

    def increment_reader(self) -> Reader:
        raise RocsurvError("An exported model's hazard is continuous, and has no increments.")


def _values_at(times: Floats, subjects: Subjects, part: Part) -> Floats:
    spells, table = (
        Spells.of(subjects.intervals, times, [part]),
        np.full((subjects.n_subjects, len(times)), np.nan),
    )
    values = spells.log_risks(lambda _, *where: part.log_risk(subjects, *where))[:, 0]
    spell, time = expand_ranges(spells.first, spells.end)
    table[subjects.intervals.subject[spells.row[spell]], time] = values[spell]
    return table


class _Leaves:
    def __init__(self, part: TreesPart) -> None:
        self._part = part

    @property
    def tree(self) -> Tree:
        return self._part.trees.tree(0)

    def leaf_reader(self, times: Floats) -> Reader:
        part, nodes = self._part, np.arange(len(self._part.trees.nodes))[:, None]
        numbered = TreesPart(part.inputs, part.trees, nodes, part.breaks, np.ones((len(part.weights), 1)))
        return Reader(
            lambda subjects: np.nan_to_num(_values_at(times, subjects, numbered), nan=-1).astype(np.int64),
            len(times) + part.cells_per_subject(len(part.weights)),
        )


class ExportedCauses(CompetingRisks):
    holds_out, is_continuous = False, True
    cause_models: Sequence[ExportedHazard]

    @property
    def about(self) -> About:
        return self.cause_models[0].about

    def describe(self) -> Description:
        return self.about.describe()

    @property
    def leaves(self) -> Leaves | None:
        return self.cause_models[0].leaves

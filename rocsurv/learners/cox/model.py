"""A fitted Cox model: one linear part, and a baseline for each stratum."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocsurv.core.cox import bounded, weigh
from rocsurv.core.description import Description
from rocsurv.core.design import Design
from rocsurv.core.half_samples import HalfSample, Refit
from rocsurv.core.machine.algebra import one_blas_thread
from rocsurv.core.machine.memory import check_memory
from rocsurv.core.readers import Reader, Smoothing, Subjects
from rocsurv.curves.baseline import Baseline
from rocsurv.curves.proportional import ProportionalModel
from rocsurv.curves.protocols import Model, Part, RowsToExplain
from rocsurv.engine.ranges import expand_ranges
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.errors import RocsurvError, counted
from rocsurv.learners.cox.estimation import CoxProblem, Estimates, Method
from rocsurv.learners.cox.matrix import ModelMatrix


class DataRows(NamedTuple):
    """The rows of the data that were used, in its order. Residuals are for these."""

    labels: np.ndarray
    row: Integers  # of the cohort, in which it may have been merged with others
    start: Floats
    stop: Floats


class LinearPart(Part):
    """The model matrix times its coefficients, plus the offset, less the training rows' mean of that."""

    name, label, phrase = "linear", "Cox model", "a Cox model"

    def __init__(self, matrix: ModelMatrix, coefficients: Floats, centre: float) -> None:
        self.matrix, self.coefficients, self.centre, self.breaks = matrix, coefficients, centre, np.empty(0)

    def of_values(self, values: Floats) -> Floats:
        return weigh(self.matrix.columns(values), np.append(self.coefficients, 1.0)) - self.centre

    def log_risk(self, subjects: Subjects, row: Integers, period: Integers) -> Floats:
        return self.of_values(subjects.intervals.values[row])

    def contributions(self, contrast: RowsToExplain) -> Floats:
        matrix, table = self.matrix, np.zeros((len(contrast.rows), contrast.n_players))
        contrast = contrast._replace(rows=matrix.filled(contrast.rows))
        terms = [(x, self.coefficients[matrix.term_of_column == k]) for k, x in enumerate(matrix.terms)]
        for term, coefficients in terms + [(x, np.ones(1)) for x in matrix.offsets]:
            for j, values in term.shapley(coefficients, contrast):
                table[:, j] += values
        return table

    def columns_used(self) -> Integers:
        return np.arange(len(self.matrix.covariates))

    def cells_per_subject(self, n_periods: int) -> float:
        return len(self.coefficients) + 1


class CoxModel(ProportionalModel):
    """`baselines` has one for each stratum. There is a single `baseline` only if nothing stratifies."""

    holds_out = False

    def __init__(
        self, design: Design, part: LinearPart, increments: Floats, estimates: Estimates, method: Method
    ) -> None:
        """`increments` is strata x event times."""
        Model.__init__(self, design, 1)
        self.part, self.matrix, self.parts, self.slopes = part, part.matrix, [part], np.ones(1)
        self.increments, self.estimates, self.method = increments, estimates, method
        self.baselines = [Baseline(design.timeline, row) for row in increments]
        if not self.matrix.stratifiers:
            self.baseline = self.baselines[0]
        self.rows: DataRows | None = None
        self.notes: Sequence[str] = ()

    @classmethod
    def fit(cls, problem: CoxProblem, matrix: ModelMatrix) -> "CoxModel":
        """The baseline is that of R's survfit, except that with competing risks it allows for ties."""
        size = len(matrix.strata), problem.n_times
        check_memory(f"The baselines of {size[0]:,} strata", 16.0 * size[0] * size[1], "Use fewer strata.")
        estimates, likelihood, increments = problem.solve(), problem.likelihood, np.zeros(size)
        log_risk = bounded(problem.log_risk(estimates.coefficients))
        steps: np.ndarray
        if problem.training.schema.space is not None:
            steps = likelihood.chances(log_risk)
        elif likelihood.exposure.competes is None:
            steps = np.bincount(
                likelihood.time, likelihood.mass / likelihood.totals(likelihood.risk(log_risk))
            )
        else:
            steps = likelihood.baseline(log_risk, own_share=1)
        increments.flat[problem.slots] = steps
        part = LinearPart(
            matrix, estimates.coefficients, problem.centre @ np.append(estimates.coefficients, 1)
        )
        return cls(problem.training, part, increments, estimates, problem.method)

    def problem(self) -> CoxProblem:
        return CoxProblem(self.training, self.matrix, self.method)

    @one_blas_thread()
    def refit(self, half: HalfSample) -> "Refit[CoxModel]":
        problem = CoxProblem(half.training(self.training), self.matrix, self.method._replace(is_robust=False))
        return Refit((CoxModel.fit(problem, self.matrix),))

    def drop_training(self) -> None:
        self.rows = None
        vars(self).pop("by_slot", None)

    def describe(self) -> Description:
        matrix, lines = self.matrix, ["Breslow's rule for ties"] * (self.method.ties == "breslow")
        if matrix.stratifiers:
            names = ", ".join(matrix.covariates[j].name for j in matrix.stratifiers)
            lines.append(f"{counted(len(matrix.strata), 'stratum', 'strata')} of {names}")
        return Description("the Cox model", "Cox proportional hazards model", lines=lines)

    def stratum(self, values: Floats) -> Integers:
        return self.matrix.stratum(values)

    def stratum_names(self) -> list[str]:
        return [self.matrix.stratum_name(values) for values in self.matrix.strata]

    @property
    def increments_by_stratum(self) -> Floats:
        return self.increments

    def _cells(
        self, subjects: Subjects, times: Floats
    ) -> tuple[tuple[Integers, Integers], Integers, Integers]:
        """Return the subjects and times that the rows hold, and for each such cell its row and stratum."""
        row, time = expand_ranges(*subjects.intervals.positions(times))
        return (
            (subjects.intervals.subject[row], time),
            row,
            self.matrix.stratum(subjects.intervals.values)[row],
        )

    def _by_stratum(self, times: Floats, baselines: Floats, outside: float) -> Reader:
        risks = self._risks(times).times(np.ones(len(times)), outside)

        def read(subjects: Subjects) -> Floats:
            table, (cells, _, stratum) = risks.read(subjects), self._cells(subjects, times)
            table[cells] *= baselines[stratum, cells[1]]
            return table

        return risks._replace(read=read)

    def increment_reader(self) -> Reader:
        return self._by_stratum(self.design.timeline.event_times, self.increments, 0.0)

    def hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        hazards = np.array([baseline.hazard(times, smoothing, leave_out) for baseline in self.baselines])
        return self._by_stratum(times, hazards, np.nan)

    def cumulative_reader(self, ends: Integers) -> Reader:
        return (Model if self.matrix.stratifiers else ProportionalModel).cumulative_reader(self, ends)

    def permuted_reader(self, times: Floats, leave_out: bool, groups: Booleans) -> Reader:
        kind = Model if self.matrix.stratifiers else ProportionalModel
        return kind.permuted_reader(self, times, leave_out, groups)

    def contributions(self, contrast: RowsToExplain) -> Floats:
        """The stratifiers share equally the log of their baseline's hazard."""
        if not self.matrix.covariates:
            raise RocsurvError("This fit has no covariates, so there is nothing to explain.")
        table, stratifiers = super().contributions(contrast), self.matrix.stratifiers
        if stratifiers:
            hazards = np.array(
                [x.hazard(np.array([contrast.time]), self.smoothing, False)[0] for x in self.baselines]
            )
            own, usual = (hazards[self.matrix.stratum(x)] for x in (contrast.rows, contrast.reference))
            if not (own.all() and usual.all()):
                raise RocsurvError(
                    f"Some stratum has no event within a bandwidth of time {contrast.time:g}, so its hazard "
                    "there is 0. Give another time=, or fit with a wider control 'h'."
                )
            table[:, stratifiers] += (np.log(own) - contrast.share @ np.log(usual))[:, None] / len(
                stratifiers
            )
        return table

    @cached_property
    def by_slot(self) -> tuple[Integers, Floats, Floats]:
        """The slots, each increment's relative standard error, and the columns' mean in each risk set."""
        problem = self.problem()
        likelihood = problem.likelihood
        risk = likelihood.risk(bounded(problem.log_risk(self.estimates.coefficients)))
        steps, firsts = (
            likelihood.mass / likelihood.totals(risk),
            np.unique(likelihood.time, return_index=True)[1],
        )
        shares = steps / np.add.reduceat(steps, firsts)[likelihood.time]
        means = np.add.reduceat(shares[:, None] * problem.regression.means(risk), firsts) + problem.centre
        return problem.slots, np.sqrt(np.add.reduceat(shares**2 / likelihood.mass, firsts)), means[:, :-1]

    @property
    def root_of_covariance(self) -> Floats:
        """Its columns are independent errors of the coefficients, each of one standard error."""
        covariance = self.estimates.covariance
        scale = np.sqrt(np.diag(covariance).clip(min=1e-300))
        sizes, axes = np.linalg.eigh(covariance / scale / scale[:, None])
        return scale[:, None] * axes * np.sqrt(sizes.clip(min=0))

    def error_reader(self) -> Reader | None:
        if not self.has_training:
            return None
        (slots, errors, means), root = self.by_slot, self.root_of_covariance
        times, increments = self.design.timeline.event_times, self.increment_reader()
        by_slot = np.column_stack([errors, -means @ root])

        def read(subjects: Subjects) -> Floats:
            table, (cells, row, stratum) = (
                np.zeros((subjects.n_subjects, len(times), len(root) + 1)),
                self._cells(subjects, times),
            )
            own = np.pad(self.matrix.columns(subjects.intervals.values)[:, :-1] @ root, ((0, 0), (1, 0)))
            slot = np.searchsorted(slots, stratum * len(times) + cells[1]).clip(max=len(slots) - 1)
            table[cells] = own[row] + by_slot[slot]
            return table * increments.read(subjects)[..., None]  # which is 0 at a time that is no slot

        return Reader(read, len(times) * (len(root) + 1))

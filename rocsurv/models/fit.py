"""What a tree and a forest have in common."""

import copy
import os
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rocsurv.engine.bins import Binner
from rocsurv.engine.estimator import Counted, Estimator, list_visits
from rocsurv.engine.risk import RiskTables, Tabulator
from rocsurv.engine.smoothing import Windows
from rocsurv.engine.timeline import Floats, Intervals
from rocsurv.engine.trees import Trees
from rocsurv.models.control import Control
from rocsurv.models.design import Design
from rocsurv.models.views import view
from rocsurv.models.workers import Advance, batches, on_threads

# Visits to tabulate in one task: about a tenth of a second, so that Ctrl-C is soon obeyed.
_VISITS_PER_TASK = 10**7


class Smoothing(NamedTuple):
    """How predicted hazards are smoothed. A bandwidth of None means one for each leaf."""

    bandwidth: float | None
    boundary: str


class Reader(NamedTuple):
    """Reads a table of subjects x times from a few subjects' intervals."""

    read: Callable[[Intervals, Counted], np.ndarray]
    cells_per_subject: float  # roughly, of working memory


class Text(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


class Fit:
    """A fitted tree or forest."""

    def __init__(self, design: Design, trees: Trees, weights: np.ndarray, n_jobs: int) -> None:
        self._design, self._trees, self._n_jobs = design, trees, n_jobs
        self._weights = weights  # trees x subjects: each subject's count in each tree's risk tables
        self._smoothing = Smoothing(
            None if design.control["h"] == "node" else design.bandwidth, design.control["boundary"]
        )

    @property
    def formula(self) -> str:
        return self._design.schema.formula

    @property
    def vNames(self) -> list[str]:
        """The covariates' names; `p` in a Frame counts them from 1."""
        return [covariate.name for covariate in self._design.schema.covariates]

    @property
    def control(self) -> Control:
        """Every control as it was resolved. With `seed`, passing it to a new fit repeats this one."""
        return copy.deepcopy(self._design.control)

    @property
    def splitBy(self) -> str:
        return self._design.split_by

    @property
    def seed(self) -> int:
        """The seed given, or the one drawn if none was."""
        return self._design.seed

    @property
    def bandwidth(self) -> float | None:
        """The bandwidth that smooths predicted hazards; None if each leaf has its own."""
        return self._smoothing.bandwidth

    def predict(
        self,
        newdata: Any = None,
        type: str = "survival",
        control: Control | None = None,
        *,
        id: Any = None,
        times: Any = None,
        landmark: float | None = None,
    ) -> Any:
        """See `rocsurv.predict`."""
        return view("predict", self, newdata, type, control, id=id, times=times, landmark=landmark)

    def summary(self) -> str:
        """What was fitted, to which data, how well it does, and what to be wary of."""
        return Text(view("summary", self))

    def plot(self, type: str = "tree", **options: Any) -> Any:
        """See `rocsurv.plot`."""
        return view("plot", self, type, **options)

    def to_dot(self, **options: Any) -> str:
        """The tree as Graphviz text. Takes `plot`'s tree, digits, rankdir, shape and nodeOnly."""
        return view("dot", self, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that `rocsurv.load` reads. It holds the training subjects' ids and data."""
        view("save", self, path)

    def __repr__(self) -> str:
        return view("text", self)

    def _repr_html_(self) -> str:
        return view("html", self)

    def __reduce__(self) -> tuple[Any, ...]:
        return view("pickle", self)

    @cached_property
    def _estimator(self) -> Estimator:
        return self._tabulate(lambda steps: None)

    def _tabulate(self, advance: Advance) -> Estimator:
        design = self._design
        trees, columns = self._trees.compact()
        binner = Binner(design.ranking, columns)
        clock = design.timeline.clock(design.timeline.event_times)
        training = list_visits(binner, clock, design.intervals, design.cohort.n_subjects)
        has_event = design.cohort.event[design.cohort.last_rows]

        def tabulate(batch: range) -> list[RiskTables]:
            tabulator = Tabulator(training, has_event, len(clock.times))
            return [tabulator.tabulate(trees.tree(index), self._weights[index]) for index in batch]

        tables: list[RiskTables] = []
        tasks = batches(trees.n_trees, min(_VISITS_PER_TASK // len(training.first), 32))
        for done in on_threads(tabulate, tasks, self._n_jobs):
            tables += done
            advance(len(done))
        return Estimator(clock, binner, trees, RiskTables.join(tables))

    def _counted(self, training_subjects: np.ndarray) -> Counted:
        """Which trees count when these training subjects are predicted, as trees x subjects."""
        return np.ones((self._trees.n_trees, len(training_subjects)), dtype=bool)

    def _increment_reader(self) -> Reader:
        """Reads dH at the training event times."""
        estimator = self._estimator
        clock = estimator.event_clock
        return Reader(estimator.increments, len(clock.times) + self._visit_cells(len(clock.stretches)))

    def _hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        """Reads the hazard at sorted times. With `leave_out`, events at the very time do not count."""
        estimator, timeline = self._estimator, self._design.timeline
        clock = timeline.clock(times)
        windows = Windows.around(times, timeline, smoothing.bandwidth or 0.0, smoothing.boundary, leave_out)
        n_visits = len(clock.stretches) + len(self._design.cohort.stop) / self._design.cohort.n_subjects
        cells = len(times) + len(timeline.event_times) + n_visits * np.mean(windows.end - windows.first)
        return Reader(
            lambda intervals, counted: estimator.hazard(intervals, counted, clock, windows),
            cells + self._visit_cells(n_visits) + n_visits * self._trees.n_trees / 8,
        )

    def _visit_cells(self, n_visits: float) -> float:
        return n_visits * (4 + len(self._estimator.binner.columns) / 8) + self._trees.n_trees / 8

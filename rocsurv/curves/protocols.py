"""All that curves, scores and printing know of a model, and all that a blend knows of its parts."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

from rocsurv.core.control import Control
from rocsurv.core.description import Description, Details, Leaves, TreeView
from rocsurv.core.design import Design
from rocsurv.core.half_samples import HalfSample, Refit
from rocsurv.core.readers import Reader, Smoothing, Subjects, one_group_at_a_time, summed
from rocsurv.core.saved import Arrays, Header
from rocsurv.core.training import Training
from rocsurv.curves.curves import Curves
from rocsurv.curves.families import Tail
from rocsurv.curves.landmark import ForecastRange, Landmarks, known_at
from rocsurv.data.followup.cohort import Cohort, Covariate, Paths
from rocsurv.engine.timeline import Booleans, Floats, Integers
from rocsurv.errors import RocsurvError


class RowsToExplain(NamedTuple):
    """Rows whose log hazard at one time is to be explained, and the reference rows to compare them with.

    A player is what gets a Shapley value: one covariate, with any columns that summarize its history.
    """

    time: float
    rows: Floats  # subjects x the columns that the model reads
    reference: Floats
    share: Floats  # by reference row; they sum to 1
    player: Integers  # by column

    @property
    def n_players(self) -> int:
        return int(self.player.max()) + 1


class Stack(NamedTuple):
    """A copy of each subject at each of a model's landmarks, with time counted from there."""

    model: "Model"  # of the copies' hazard
    copies: Cohort  # a copy's id is its subject's number
    landmark: Floats  # by copy
    owner: Integers  # by column of the copies: the covariate that it tells of, or -1


class Model:
    """A hazard that depends on the covariates of the moment. It is what a fit holds.

    New data is predicted from the model and its `design` alone. The `training` rows stand beside them, for
    out-of-bag scores and confidence limits. A new model must write `describe` and the first two readers.
    """

    cause_models: Sequence["Model"] = ()  # with competing risks, if each cause was fitted by itself
    forecast_range: ForecastRange | None = None  # if it only forecasts from landmarks
    holds_out = False  # whether it can read a training subject without that subject's own outcome
    is_continuous = False  # whether its curves come from `rate_reader`, and not from increments
    _is_lent = False  # whether its rows are of a cohort that it was not fitted to

    def __init__(self, design: Design, n_jobs: int) -> None:
        self._training = design if isinstance(design, Training) else None
        self.design = design if self._training is None else self._training.without_rows()
        self.n_jobs, self.smoothing = n_jobs, design.smoothing

    @property
    def has_training(self) -> bool:
        return self._training is not None

    @property
    def can_refit(self) -> bool:
        return self.has_training and not self._is_lent

    @property
    def training(self) -> Training:
        if self._training is None:
            raise RocsurvError(
                "This needs the training subjects, which this model does not hold. Pass new data where the "
                "call takes it. explain and profile need a cohort to compare with: give them the fit that "
                "the model came from, or what recalibrate(model, data) has just returned."
            )
        return self._training

    def keep_training(self, training: Training) -> None:
        """Give a model that has no rows those of a cohort, which explanations then compare with."""
        self._training, self._is_lent = training, True

    def without_training(self) -> Self:
        """Return a copy that holds no subject's rows, and predicts the same for new data."""
        predictor = object.__new__(type(self))  # copy.copy would go through the saved format
        vars(predictor).update(vars(self), _training=None)
        predictor.drop_training()
        return predictor

    def drop_training(self) -> None:
        """Replace whatever else holds training rows, in a copy that `without_training` has just made."""
        raise RocsurvError(
            "This model takes each increment of its hazard from the training subjects who were at risk then, "
            "so it cannot do without them. Fit with rocBlend or tuneForest, or give rocForest "
            "control={'calibrate': True}."
        )

    def describe(self) -> Description:
        raise NotImplementedError

    def increment_reader(self) -> Reader:
        """Read the increments of the cumulative hazard at the event times, and 0 outside a subject's rows."""
        raise NotImplementedError

    def hazard_reader(self, times: Floats, smoothing: Smoothing, leave_out: bool = False) -> Reader:
        """Read the smoothed hazard at sorted times, and NaN outside a subject's rows.

        With `leave_out`, events at the very time do not count, so that a case cannot raise its own hazard.
        """
        raise NotImplementedError

    def cumulative_reader(self, ends: Integers) -> Reader:
        """Read the sum of the first `ends[j]` increments. The ends rise, and the last is above 0."""
        return summed(self.increment_reader(), ends)

    def changes(self) -> Floats:
        """For a continuous model: return the sorted times between which a row's hazard is constant."""
        raise NotImplementedError

    def rate_reader(self, times: Floats) -> Reader:
        """For a continuous model: read the hazard just before sorted times, and 0 outside the rows."""
        raise NotImplementedError

    def permuted_reader(self, times: Floats, leave_out: bool, groups: Booleans) -> Reader:
        """Read the hazards when each group of columns in turn is permuted. `groups` is groups x columns.

        A row's values are its own and then the permuted ones. The table has a row for each time that each
        row holds, and a column for each group, of which there are at most `permuting.MOST_GROUPS`.
        """
        return one_group_at_a_time(self.hazard_reader(times, self.smoothing, leave_out), times, groups)

    def error_reader(self) -> Reader | None:
        """Read the increments' errors, if a formula gives them. Limits then need no refits.

        The table is subjects x event times x independent sources of unit variance. The first source is each
        increment's own, and the others are shared by all.
        """
        return None

    def counts_events(self) -> bool:
        """Say whether an increment is the share of a risk set that had an event, and so is a chance."""
        return False

    def of_cause(self, cause: int) -> "Model":
        """Return the model of one cause's hazard, numbered from 1. With one kind of event it is this one."""
        return self

    def reader_of_cause(self, cause: int, reader: Reader) -> Reader:
        """Let a reader of one cause's model take training subjects by their numbers in this one."""
        return reader

    def tails(self) -> list[Tail]:
        """Return the families that continue the baseline past the end of follow-up, for each stratum."""
        raise RocsurvError(
            f"A tail continues a baseline hazard, and {self.describe().name} has none. Fit with rocBlend, "
            "coxph or tuneForest, or give rocForest control={'calibrate': True}."
        )

    def stratum_names(self) -> list[str]:
        """Name each baseline. A lone one's name is empty."""
        return [""]

    def last_risks(self, subjects: Subjects) -> tuple[Floats, Integers]:
        """For subjects with one row each, return their last relative risks and their strata."""
        raise NotImplementedError

    def smoothed(self) -> "Model":
        """Return the model whose hazard a bandwidth is chosen for. A landmark model's is its blend."""
        return self

    @property
    def single_tree(self) -> TreeView | None:
        return None

    @property
    def leaves(self) -> Leaves | None:
        """A single tree's leaves, which it can name even without its training rows."""
        return self.single_tree

    def columns_used(self) -> Integers:
        """Return the covariates that can change a prediction."""
        return np.arange(len(self.design.schema.covariates))

    def can_hold_out(self, subjects: Integers) -> Booleans:
        """Say which of these training subjects can be read without their own outcomes."""
        return np.ones(len(subjects), dtype=bool)

    def players(self) -> tuple[tuple[Covariate, ...], Integers]:
        """Return the covariates among which `explain` shares out the log hazard, and each column's owner.

        A covariate's first column is its own value. Any others summarize its history.
        """
        covariates = self.design.schema.covariates
        return covariates, np.arange(len(covariates))

    def contributions(self, contrast: RowsToExplain) -> Floats:
        """Return the Shapley values of the log hazard, as rows x players."""
        raise RocsurvError(
            f"explain needs a log hazard that is a sum of parts, and that of {self.describe().name} is not. "
            "Fit with rocBlend or tuneForest, or give rocForest control={'calibrate': True}."
        )

    def stack_of(self, cohort: Cohort | None) -> Stack | None:
        """Return the stack of a cohort, or of the training one, if the model learns from landmarks."""
        return None

    def refit(self, half: HalfSample) -> "Refit[Model]":
        """Repeat the fit on half of the training data, as cheaply as will still show its spread."""
        raise RocsurvError(f"There are no confidence limits for {self.describe().name}. Leave out confInt.")

    def along(self, paths: Paths, smoothing: Smoothing, in_training: Integers | None = None) -> Curves:
        """Return the curves if the covariates follow these paths."""
        return Curves(self, paths, smoothing, in_training=in_training)

    def forecast(
        self,
        history: Paths,
        landmark: float | Landmarks | None,
        in_training: Integers | None = None,
        smoothing: Smoothing | None = None,
    ) -> Curves:
        """Return the curves after each landmark, or after entry, with the last known values held still.

        A curve is NaN unless its subject is at risk then. `in_training` is by subject of the history.
        """
        known = known_at(self.design, history, landmark)
        numbers = None if in_training is None else in_training[known.subject]
        return Curves(self, known.paths, smoothing or self.smoothing, known.landmark, numbers)


class TrainedPart(NamedTuple):
    part: "Part"
    log_risk: (
        Floats  # of the training rows, in each of the part's periods that holds one of their event times
    )


class Part:
    """One term of a log hazard. It is constant for a row within each of some periods of follow-up.

    A new kind of part subclasses this, and is listed in `learners/blend/parts.py`.
    """

    name: ClassVar[str]  # in `fit.parts` and in saved files
    label: ClassVar[str]  # as in "30% forest"
    phrase: str  # as in "Blend of ... and an ROC-guided forest"
    usual_share: ClassVar[float] = 0.1  # of a blend's log hazard, before held-out fit has its say
    breaks: Floats  # the last time of each period but the last, in order
    noise_share: float = 0.0  # as in `Refit`

    @classmethod
    def share(cls, control: Control) -> float | None:
        """Return the share of the log hazard that the controls give it, or None for held-out fit to say."""
        return None

    @classmethod
    def fit(cls, training: Training, n_jobs: int, progress: bool | None) -> TrainedPart:
        """Fit it. Each training subject's log risk must come from a fit that never saw that subject."""
        raise NotImplementedError

    def refit(self, training: Training) -> list[TrainedPart]:
        """Fit it to half of the cohort, for confidence limits: once, or twice if it is random."""
        return [self.fit(training, 1, False)]

    def drop_training(self) -> None:
        """Delete whatever is needed only for training subjects, such as their folds or samples."""

    def write(self) -> tuple[Header, Arrays]:
        """Return it as plain values and arrays, under names that no other part uses."""
        raise NotImplementedError

    @classmethod
    def read(cls, training: Training, header: Header, arrays: Arrays, n_jobs: int) -> "Part":
        raise NotImplementedError

    def period_at(self, times: Floats) -> Integers:
        return np.searchsorted(self.breaks, times)

    def log_risk(self, subjects: Subjects, row: Integers, period: Integers) -> Floats:
        """Return the log risk of each of these rows in its period. Training subjects are read held out."""
        raise NotImplementedError

    def permuted_log_risks(
        self, subjects: Subjects, row: Integers, period: Integers, groups: Booleans
    ) -> Floats:
        """As `log_risk`, with a column for each group of covariates that is permuted in turn."""
        return np.column_stack([self.log_risk(each, row, period) for each in subjects.permuted(groups)])

    def contributions(self, contrast: RowsToExplain) -> Floats:
        """Return the Shapley values of its log risk, as rows x players."""
        raise NotImplementedError

    def columns_used(self) -> Integers:
        raise NotImplementedError

    def can_hold_out(self, subjects: Integers) -> Booleans:
        return np.ones(len(subjects), dtype=bool)

    def cells_per_subject(self, n_periods: int) -> float:
        """Return roughly how many numbers of working memory it takes to read one subject."""
        return n_periods

    def describe(self) -> Description:
        """Describe it as if it were the whole model."""
        raise NotImplementedError

    def details_in_blend(self) -> Details:
        return self.describe().details()

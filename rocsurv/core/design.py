"""All that a prediction needs to know of how a model was fitted. It holds no subject's rows."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from numpy.typing import ArrayLike

from rocsurv.core.control import Control
from rocsurv.core.readers import Smoothing
from rocsurv.core.resolve import span_of
from rocsurv.data.followup.schema import Schema
from rocsurv.data.followup.ties import snap
from rocsurv.engine.timeline import Floats, Timeline


class Counts(NamedTuple):
    """The training cohort, in a few numbers."""

    n_subjects: int
    events: tuple[int, ...]  # by cause, or one number
    n_clusters: int | None
    is_weighted: bool
    covariates_change: bool

    @property
    def n_units(self) -> int:
        return self.n_clusters or self.n_subjects


@dataclass(eq=False)
class Design:
    schema: Schema
    control: Control
    split_by: str
    seed: int
    timeline: Timeline
    bandwidth: float  # as the controls give it, before any cross-validation
    default_bandwidth: float  # what it would be without the control "h"
    counts: Counts

    def of_cause(self, cause: int) -> "Design":
        """Return the design of one cause's model, for which the other causes are censoring."""
        counts = self.counts._replace(events=self.counts.events[cause - 1 : cause])
        return replace(self, schema=self.schema.of_cause(cause), counts=counts)

    @property
    def span(self) -> float:
        """The length of follow-up up to tau."""
        return span_of(self.control["tau"], self.timeline.origin)

    @property
    def smoothing(self) -> Smoothing:
        return Smoothing(None if self.control["h"] == "node" else self.bandwidth, self.control["boundary"])

    def snap(self, times: ArrayLike, reference: Floats | None = None) -> Floats:
        """Move times onto the follow-up times, or other sorted ones, that they equal but for rounding."""
        return snap(times, self.timeline.follow_up if reference is None else reference, self.timeline.origin)

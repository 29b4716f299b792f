"""A fitted blend: its parts with their shares and held-out fit, and its refits for confidence limits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rocsurv.core.cox import bounded, weigh
from rocsurv.core.description import OPTIMISTIC, Description, Details
from rocsurv.core.design import Design
from rocsurv.core.half_samples import HalfSample, Refit
from rocsurv.core.machine.algebra import one_blas_thread
from rocsurv.curves.baseline import Baseline
from rocsurv.curves.proportional import ProportionalModel, training_log_risks
from rocsurv.curves.protocols import Part
from rocsurv.engine.timeline import Floats

# Of the variance between refits, which keep the parts' slopes and do not show the bias of shrinkage.
_WIDENING = 1.2
_OPTIMISM = (
    "The blend was calibrated on these same held-out subjects, so the score is slightly optimistic. "
    "For an honest one, pass new data."
)
_GAIN = "The gain is the held-out log partial likelihood per event, above that of a model with no covariates."


class Blend(ProportionalModel):
    """`gains` has a row for each part and then for the blend: the held-out gain, and its standard error."""

    def __init__(
        self,
        design: Design,
        parts: Sequence[Part],
        slopes: Floats,
        baseline: Baseline,
        gains: Floats,
        n_jobs: int,
    ) -> None:
        super().__init__(design, parts, slopes, baseline, n_jobs)
        self.gains = gains

    @one_blas_thread()
    def refit(self, half: HalfSample) -> "Refit[Blend]":
        """Each part is fitted again, and so is the baseline. The parts' slopes are kept."""
        training, twins = half.training(self.training), []
        refits = [part.refit(training) for part in self.parts]
        # Every cause needs as many twins, though a rare one may have no boosted part.
        for twin in range(max(1 + (training.control["boostShare"] == "auto"), *map(len, refits))):
            trained = [each[twin % len(each)] for each in refits]
            likelihood, _, log_risks = training_log_risks(training, trained)
            baseline = Baseline.fit(training.timeline, likelihood, bounded(weigh(log_risks, self.slopes)))
            twins.append(
                Blend(training, [each.part for each in trained], self.slopes, baseline, self.gains, 1)
            )
        is_plain_cox = [part.name for part in self.parts] == ["additive"] and training.control[
            "additive"
        ] == "cox"
        return Refit(
            tuple(twins), max(part.noise_share for part in self.parts), 1.0 if is_plain_cox else _WIDENING
        )

    @property
    def shares(self) -> Floats:
        shares = self.slopes / (self.slopes.sum() or 1)
        return np.append(1 - shares[1:].sum(), shares[1:])

    def parts_table(self) -> pd.DataFrame:
        """Return a row for each part, and one for the blend if there are several."""
        names = pd.Index([*(part.name for part in self.parts), "blend"], name="part")
        table = pd.DataFrame(self.gains, names, ["gain", "se"])
        table.insert(0, "share", [*self.shares, 1.0])
        table.insert(1, "slope", [*self.slopes, self.slopes.sum()])
        return table if len(self.parts) > 1 else table.iloc[:1]

    def describe(self) -> Description:
        each = [part.describe() for part in self.parts]
        if len(each) == 1:
            return each[0]._replace(details=self._details, held_out=[self._gain_line(each[0].measured_on)])
        *others, last = (part.phrase for part in self.parts)
        shares = ", ".join(f"{x:.0%} {part.label}" for x, part in zip(self.shares, self.parts, strict=True))
        return Description(
            "the blend",
            f"Blend of {', '.join(others)} and {last}",
            lines=[x for part in each for x in part.lines],
            machinery=[
                f"Shares of the log hazard: {shares}",
                *(x for part in each for x in part.machinery[:1]),
            ],
            held_out=[self._gain_line(OPTIMISTIC)],
            leading=lambda: next(filter(None, (described.leading() for described in each)), ""),
            details=self._details,
            measured_on=OPTIMISTIC,
            cautions=[_OPTIMISM],
            honest_score=each[0].honest_score,
            trees=[tree for described in each for tree in described.trees],
            shapes=next((described.shapes for described in each if described.shapes), None),
        )

    def _gain_line(self, measured_on: str) -> str:
        gain, se = self.parts_table()[["gain", "se"]].iloc[-1]
        label = " (optimistic)" * (measured_on == OPTIMISTIC)
        return f"Held-out gain{label}: {gain:.3f} (se {se:.3f}) in log partial likelihood per event"

    def _details(self) -> Details:
        each = [part.details_in_blend() for part in self.parts]
        return Details(
            [sentence for details in each for sentence in details.settings],
            [note for details in each for note in details.notes],
            [[self.parts_table().reset_index(), _GAIN], *(x for details in each for x in details.sections)],
            findings=[x for details in each for x in details.findings],
        )

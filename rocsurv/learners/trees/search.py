"""The search for a forest's controls: one at a time, along a ladder of values, while pilots fit better.

A control that the user gives is never varied. The others are searched in this order:

- `maxNode` starts at 500, and rises to 2,000, 8,000 and 32,000 while it is what stops most trees.
- `mtry` starts at R's default, and takes up to three steps up or two down, each by a factor of 2.4.
- `minSplitTerm` starts at 5, or at 15 for a forest that will not be calibrated. Its ladder is 5 and 15, and
  then 45, 135 and 405 up to a quarter of the subjects. `minSplitNode` is twice as large, unless given.
- `hGrow` starts at a third of the time up to `tau`, or at `h` if that is larger, since splits are steadier
  with a much wider kernel than suits a hazard curve. Its other value is `h`.
- `normalize` starts at False, and is searched only for dCON.
- `refresh` starts at 20 and may rise to 80, if ranks are used and some subject has several intervals.

Larger values are tried until one fails, and smaller ones only if no larger one was kept. A pilot is a small
forest on the first samples of the final one.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rocsurv.core.control import Control
from rocsurv.core.machine.workers import Advance, progress_bar
from rocsurv.core.training import Training
from rocsurv.engine.timeline import Floats
from rocsurv.learners.trees.calibration import gain_by_unit
from rocsurv.learners.trees.forest import fit_forest

# Fewer trees do on more subjects, since each subject's noise is averaged away.
_PILOT_TREES = {500: 192, 5_000: 128, 50_000: 64, math.inf: 48}
_MOST_SUBJECTS_REFRESHED = 50_000  # more stretches multiply the memory for the risk tables
# A change must gain this many standard errors, or the search would mostly follow noise.
_HURDLE = 1.5
_ROUNDING_IN_GAIN = 1e-4


class Ladder(NamedTuple):
    """Values to try for one control, in increasing order."""

    control: str
    values: list[Any]
    start: Any


class Pilot(NamedTuple):
    varied: str
    values: Control
    gain: Floats  # by subject, or by cluster
    se: float  # of the difference in total gain from the best pilot before it
    is_kept: bool  # whether it was clearly better than that one
    is_capped: bool  # whether maxNode stopped most of its trees


def ladders(training: Training, fixed: set[str]) -> list[Ladder]:
    """In the order of the search. `training` has the user's controls, and the defaults for the rest."""
    control, cohort = training.control, training.cohort
    n_covariates, mtry = len(training.schema.covariates), control["mtry"]
    counts = {min(max(round(mtry * 2.4**step), 1), n_covariates) for step in range(-2, 4)}
    sizes = [size for size in (5, 15, 45, 135, 405) if size <= max(cohort.n_subjects / 4, 15)]
    wide = max(training.span / 3, training.bandwidth)
    every = [
        Ladder("maxNode", [500, 2_000, 8_000, 32_000], 500),
        Ladder("mtry", sorted(counts), mtry),
        # Without calibration nothing damps the noise of small leaves.
        Ladder("minSplitTerm", sizes, 5 if control["calibrate"] else 15),
        Ladder("hGrow", sorted({training.bandwidth, wide}), wide),
        Ladder("normalize", [False, True], False),
        Ladder("refresh", [20, 80], 20),
    ]
    skipped = {
        "hGrow": "h" in fixed and not isinstance(control["h"], str),  # a given h is for growing too
        "normalize": training.split_by == "CON",
        "refresh": control["cuts"] == "fixed"
        or len(cohort.stop) == cohort.n_subjects
        or cohort.n_subjects > _MOST_SUBJECTS_REFRESHED,
    }
    return [each for each in every if each.control not in fixed and not skipped.get(each.control)]


class Search:
    def __init__(self, training: Training, fixed: set[str], n_jobs: int) -> None:
        self._design, self._fixed, self._n_jobs = training, fixed, n_jobs
        self._ladders = ladders(training, fixed)
        self._pilots: list[Pilot] = []

    def run(self, progress: bool | None) -> tuple[Control, pd.DataFrame]:
        """Search, and return the controls that were chosen and a table of the pilot forests."""
        with progress_bar(progress, len(self._ladders) + 1, "Tuning") as advance:
            best = self._climb(advance)
        cohort = self._design.cohort
        n_events = cohort.event.sum() if cohort.weight is None else cohort.weight[cohort.event].sum()
        table = pd.DataFrame(
            {"varied": pilot.varied}
            | pilot.values
            | {"gain": pilot.gain.sum() / n_events, "se": pilot.se / n_events}
            | {"kept": pilot.is_kept, "chosen": pilot is best}
            for pilot in self._pilots
        )
        return self._controls(best.values), table

    def _climb(self, advance: Advance) -> Pilot:
        best = self._grow("start", {each.control: each.start for each in self._ladders}, None)
        advance(1)
        for ladder in self._ladders:
            before, at = best, ladder.values.index(ladder.start)
            for values in (ladder.values[at + 1 :], ladder.values[:at][::-1]):
                if best is before:
                    best = self._walk(best, ladder.control, values)
            advance(1)
        return best

    def _walk(self, best: Pilot, control: str, values: list[Any]) -> Pilot:
        """Take each value in turn for as long as it is clearly better than the last."""
        for value in values:
            if control == "maxNode" and not best.is_capped:
                break
            pilot = self._grow(control, best.values | {control: value}, best)
            if not pilot.is_kept:
                break
            best = pilot
        return best

    def _controls(self, values: Control) -> Control:
        if "minSplitTerm" in values and "minSplitNode" not in self._fixed:
            return values | {"minSplitNode": 2 * values["minSplitTerm"]}
        return values

    def _grow(self, varied: str, values: Control, rival: Pilot | None) -> Pilot:
        """Every pilot has the same samples, so that differences come from the controls."""
        whole, n_subjects = self._design, self._design.cohort.n_subjects
        n_trees = next(trees for most, trees in _PILOT_TREES.items() if n_subjects < most)
        control: Control = (
            whole.control | self._controls(values) | {"numTree": min(n_trees, whole.control["numTree"])}
        )
        if control["inbag"] is not None:
            control["inbag"] = control["inbag"][: control["numTree"]]
        training = Training(whole.cohort, whole.schema, control, whole.split_by, True, whole.seed)
        forest = fit_forest(training, self._n_jobs, False)
        gain = gain_by_unit(forest)
        change = gain if rival is None else gain - rival.gain
        se = float(np.std(change)) * math.sqrt(len(change))
        is_kept = rival is None or bool(change.sum() > _HURDLE * se + _ROUNDING_IN_GAIN)
        is_capped = 2 * forest.n_capped > forest.trees.n_trees
        self._pilots.append(Pilot(varied, values, gain, se, is_kept, is_capped))
        return self._pilots[-1]

"""`rocBlend`, and the blend as users hold it."""

from functools import partial
from typing import Any, cast

import pandas as pd

from rocsurv.core.arguments import job_count, optional_flag
from rocsurv.core.control import Control, given_controls, state_rules
from rocsurv.core.training import Training
from rocsurv.display.text.shapes import shape_table
from rocsurv.errors import RocsurvError
from rocsurv.learners.additive.part import AdditivePart
from rocsurv.learners.additive.shapes import coefficient_table
from rocsurv.learners.blend.controls import blend_controls, reading_controls
from rocsurv.learners.blend.fitting import fit_blend
from rocsurv.learners.blend.model import Blend
from rocsurv.learners.causes import for_each_cause
from rocsurv.learners.cox.model import CoxModel
from rocsurv.learners.multistate import blend_transitions
from rocsurv.models.cox import Coxph
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.fitting import read_training_from
from rocsurv.models.hints import Cause, Ids, Subset, Table, Weights


class RocBlend(Fit):
    """A fitted blend of an additive Cox model, a forest and boosted trees, as returned by `rocBlend`."""

    def cause(self, cause: Cause) -> Any:
        """The blend of one cause's hazard, to look at. A rare transition's is a `Coxph` with no terms."""
        fit = super().cause(cause)
        return Coxph(model) if isinstance(model := model_of(fit), CoxModel) else fit

    @property
    def parts(self) -> pd.DataFrame:
        """Each part's `share` and `slope` in the log hazard, and its held-out `gain` with its `se`."""
        return cast(Blend, self._one_cause()).parts_table()

    @property
    def shapes(self) -> pd.DataFrame | None:
        """The additive part's log hazard ratio at values of each covariate; None without that part."""
        shapes = self._one_cause().describe().shapes
        return None if shapes is None else shape_table(shapes())

    @property
    def coef(self) -> pd.DataFrame | None:
        """A ridge or plain Cox model's `coef` and `se`, with terms named as in R; otherwise None."""
        part = cast(Blend, self._one_cause()).parts[0]
        if not isinstance(part, AdditivePart) or part.form == "smooth":
            return None
        return coefficient_table(part.covariates, part.additive)


def rocBlend(
    formula: str,
    data: Table,
    id: Ids | None = None,
    subset: Subset | None = None,
    control: Control | None = None,
    *,
    timeVar: str | None = None,
    seed: int | None = None,
    n_jobs: int = -1,
    progress: bool | None = None,
    weights: Weights | None = None,
    istate: str | None = None,
) -> RocBlend:
    """Fit a penalized additive Cox model, a calibrated forest and boosted trees, and blend their log hazards.

    It needs no tuning, and is the model to choose when the aim is to get risks right. The boosted trees
    are left out below 400 events, and take the place of the forest where the subjects times the covariates
    pass 400,000, with 2,000 subjects or more.

    Parameters
    ----------
    formula, data, id, subset, timeVar, seed, n_jobs, progress, weights
        As for `rocForest`.
    control
        The controls of `rocForest`, some with other defaults, and four more. "additive" is "smooth" (the
        default), "ridge" for straight terms under one penalty, or "cox" for a plain Cox model.
        "forestShare" is a number from 0, the additive part alone, to 1, the forest alone; or "auto", to
        choose it by held-out fit. By default it is "auto" for "smooth", and else 0. It is also
        0 on such large data, unless "numTree" is given.
        "boostShare" is the same for the boosted trees, which a number fits however few the events. By
        default it is "auto" if "additive" is "smooth" and "forestShare" is not a number, and else 0.
        "monotone", such as {"nodes": 1, "albumin": -1}, promises that the hazard never falls (1) or never
        rises (-1) with these covariates, at any time. They may be numbers, booleans, or ordered or
        two-level factors, whose levels count in their declared order. With competing risks the promise
        binds each cause's hazard, and not its incidence.
        With "multistate": True, the status is a factor that names the state entered at the end of each row,
        and a blend is fitted for each transition. One that under ten subjects make gets no covariates.
    istate
        For a multi-state model, the column of starting states. Each row has either the state at its own
        start, as in R, or the subject's state at entry. By default everyone starts in "(s0)".

    Returns
    -------
    RocBlend
        It works wherever a forest does. `parts` gives each part's share, and `plot()` the shapes.

    Examples
    --------
    >>> from rocsurv import rocBlend, simu
    >>> cohort = simu(300, 0.25, 1.3, seed=1, form="intervals")
    >>> fit = rocBlend("Surv(start, stop, death) ~ z1 + z2", cohort, id="id", seed=1)
    >>> list(fit.parts.index)
    ['additive', 'forest', 'blend']
    """
    given = given_controls(control, of_blend=True)
    n_jobs, progress = job_count(n_jobs), optional_flag("progress", progress)
    if (rules := state_rules(given, istate)) is not None:
        given["multistate"] = True
        if "inbag" in given:
            raise RocsurvError(
                "Each transition draws samples from those at risk of it. Remove control 'inbag'."
            )
    read = read_training_from(
        formula, data, id, subset, timeVar, reading_controls(given), "dCON", True, seed, weights, rules
    )
    training = Training(read.cohort, read.schema, blend_controls(given, read.cohort), "dCON", True, read.seed)
    fit = partial(fit_blend, n_jobs=n_jobs, progress=progress)
    return RocBlend(for_each_cause(training, fit) if rules is None else blend_transitions(training, fit))

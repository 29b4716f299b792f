"""`explain`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rocsurv.core.arguments import is_entry, time_point
from rocsurv.data.followup.schema import read_cause
from rocsurv.display.plots.files import plotter
from rocsurv.display.text.blocks import Block
from rocsurv.display.text.caption import UNKNOWN, Caption
from rocsurv.display.text.explanation import explanation_blocks
from rocsurv.display.text.html import Shown
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.explanation import Explained, explain_paths
from rocsurv.models.fit import Fit, model_of
from rocsurv.models.hints import Cause, Entry, Ids, Table, Today
from rocsurv.models.landmark_forms import entry_times, is_as_of
from rocsurv.models.question import paths_to_predict

if TYPE_CHECKING:
    import shap
    from matplotlib.axes import Axes


class Explanation(Shown):
    """What `explain` returns.

    Attributes
    ----------
    table
        The contributions, with a row for each subject and a column for each covariate. A row sums to the
        subject's log hazard less `constant`. It is NaN for a subject who has no prediction at that time.
    covariates
        The values that were explained, laid out as `table` is.
    constant
        The mean log hazard of the reference: the training subjects who were at risk.
    time, landmark
        When the hazard was read, and the landmark that it was forecast from, or None.

    Examples
    --------
    >>> from rocsurv import explain, rocBlend, simu
    >>> cohort = simu(200, 0.25, 1.3, seed=1, form="intervals")
    >>> fit = rocBlend("Surv(start, stop, death) ~ z1 + z2", cohort, "id", control={"numTree": 50}, seed=1)
    >>> explain(fit, cohort, time=0.2).table.shape
    (200, 2)
    """

    _caption = UNKNOWN  # older pickles have none

    def __init__(self, explained: Explained, caption: Caption = UNKNOWN) -> None:
        self._explained, self._caption = explained, caption
        self.table: pd.DataFrame = explained.table()
        self.covariates: pd.DataFrame = explained.decoded()
        self.constant, self.time, self.landmark = explained.constant, explained.time, explained.landmark

    def plot(self, **options: Any) -> "Axes":
        """Draw bars for one subject, or else a dot for each subject, coloured by the covariate's value.

        Parameters
        ----------
        **options
            `id` picks one subject, by its label in `table`. `top` is how many covariates to draw, 12 by
            default; the rest are summed. `ax` is where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from rocsurv.display.plots.explanation import draw_explanation

        return plotter(draw_explanation, options, self._caption)(self._explained)

    def to_shap(self) -> "shap.Explanation":
        """The same values for the plots of the package shap, without the subjects whose rows are NaN.

        Returns
        -------
        shap.Explanation
            Its `base_values` are `constant`, or 0 if that is infinite. A factor's `data` are its codes from
            0, and its `display_data` are its labels.
        """
        try:
            import shap
        except ImportError as error:
            raise ImportError("to_shap needs the package shap: run `pip install shap`.") from error
        explained, kept = self._explained, self._explained.is_known
        return shap.Explanation(
            explained.contributions[kept],
            base_values=np.full(kept.sum(), np.nan_to_num(explained.constant, neginf=0.0)),
            data=explained.values[kept],
            display_data=explained.decoded()[kept].to_numpy(dtype=object),
            instance_names=[str(label) for label in explained.subjects[kept]],
            feature_names=[covariate.name for covariate in explained.covariates],
        )

    def _blocks(self) -> list[Block]:
        return explanation_blocks(self._explained)


def explain(
    fit: Fit,
    newdata: Table | None = None,
    *,
    time: float | None = None,
    landmark: float | Entry | Today | None = None,
    id: Ids | None = None,
    cause: Cause | None = None,
) -> Explanation:
    """Each covariate's Shapley contribution to each subject's log hazard at one time.

    A contribution is a log hazard ratio against the training subjects who were at risk then, who lend
    their values for the covariates that are left out. It describes the fit, and is no causal effect.

    Parameters
    ----------
    fit
        From `rocBlend`, `rocLandmark`, `coxph` or `tuneForest`, or a forest with control={"calibrate": True}.
    newdata
        Paths or rows, as for `predict`. If None, the training subjects, read by the whole fit as if new.
    time
        When to read the hazard, on the data's own time axis. By default the landmark, or without one the
        median of the event times.
    landmark
        Explain the forecast from this time, which uses only what was measured by then. For a landmark
        model it is `time` by default, and a marker's contribution includes that of its history.
        "entry" is the subjects' entry, and "asOf" is that column of `newdata`. Either must be one time
        for all of them.
    id
        A column name or a vector. By default, the fit's id column.
    cause
        With competing risks, the level of the status whose hazard is explained. By default, the first.

    Returns
    -------
    Explanation
        With the contributions in `table`, and the methods `plot` and `to_shap`.

    Examples
    --------
    >>> from rocsurv import explain, rocBlend, simu
    >>> cohort = simu(200, 0.25, 1.3, seed=1, form="intervals")
    >>> fit = rocBlend("Surv(start, stop, death) ~ z1 + z2", cohort, "id", control={"numTree": 50}, seed=1)
    >>> explained = explain(fit, {"z1": [0, 1], "z2": [0.2, 0.9]}, time=0.2)
    >>> list(explained.table)
    ['z1', 'z2']
    """
    model = model_of(fit)
    schema = model.design.schema
    number = read_cause(schema, cause) if schema.causes or cause is not None else None
    time = None if time is None else time_point("time", time)
    paths, _ = paths_to_predict(model, newdata, id, landmark)
    if is_as_of(landmark):
        if len(days := pd.Series(paths.as_of).unique()) != 1:
            raise RocsurvError(
                "An explanation compares with those at risk at one landmark, and these subjects have "
                f"{len(days):,} values of asOf. Explain them one at a time."
            )
        landmark = days[0]
    elif is_entry(landmark):
        entries = pd.Series(entry_times(model, paths)).dropna().unique()
        if len(entries) != 1:
            raise RocsurvError(
                "An explanation compares with those at risk at one landmark, and these subjects enter at "
                f"{len(entries):,} times. Explain them one at a time, or give landmark= a time."
            )
        landmark = entries[0]
    start = None if landmark is None else time_point("landmark", landmark)
    return Explanation(explain_paths(model, paths, time, start, number), Caption.of(schema))

"""`anova` and `cox_zph`."""

from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from rocsurv.core.arguments import choice, flag
from rocsurv.display.plots.files import finished
from rocsurv.display.text.blocks import Block
from rocsurv.display.text.caption import UNKNOWN, Caption
from rocsurv.display.text.cox import chi_squared_blocks
from rocsurv.display.text.html import Shown
from rocsurv.errors import RocsurvError, warn
from rocsurv.learners.cox.checks import TRANSFORMS, Drift, chi_squared_table, drift_of, rows_of
from rocsurv.learners.cox.estimation import CoxProblem
from rocsurv.learners.cox.model import CoxModel
from rocsurv.models.cox import Coxph
from rocsurv.models.fit import model_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Anova(Shown):
    """Likelihood ratio tests. `table` has `loglik`, and `chisq`, `df` and `p` against the row before."""

    def __init__(self, table: pd.DataFrame, lines: list[str]) -> None:
        self.table, self._lines = table, lines

    def _blocks(self) -> list[Block]:
        return chi_squared_blocks(["Analysis of deviance", *self._lines], self.table)


class CoxZph(Shown):
    """Tests of proportional hazards. `table` has `chisq`, `df` and `p` by term, and last the global test."""

    _caption = UNKNOWN  # older pickles have none

    def __init__(self, drift: Drift, transform: str, caption: Caption = UNKNOWN) -> None:
        self._caption = caption
        self.table, self.transform, self._drift = drift.table, transform, drift

    def plot(self, **options: Any) -> "Axes":
        """Draw each term's coefficient over time, through its scaled Schoenfeld residuals.

        `terms` names the panels, and `ax` takes one. A term of several columns is drawn as a multiple of its
        fitted effect.
        """
        from rocsurv.display.plots.cox import draw_drift

        drift = self._drift
        draw = partial(draw_drift, drift.table, drift.times, drift.scale, drift.residuals, drift.smoothed())
        return finished(draw, options, self._caption)

    def _blocks(self) -> list[Block]:
        return chi_squared_blocks(
            [f'Tests of proportional hazards, with transform="{self.transform}"'], self.table
        )


def _cox_of(fit: object, taker: str) -> CoxModel:
    if not isinstance(fit, Coxph):
        raise RocsurvError(f"{taker} takes a fit from coxph, not {type(fit).__name__}.")
    if not isinstance(model := model_of(fit), CoxModel):
        raise RocsurvError(f"{taker} takes one cause at a time, as in fit.cause({fit.causes[0]!r}).")
    return model


def _check_same_data(models: list[CoxModel]) -> None:
    rows = [rows_of(model) for model in models]
    if not all(np.array_equal(x.stop, rows[0].stop) for x in rows):
        raise RocsurvError(
            f"The fits used different rows ({', '.join(f'{len(x.stop):,}' for x in rows)}). If values are "
            "missing, fit them all to the rows that are complete for the largest."
        )
    empty = [x.terms(np.zeros(len(x.end)))[0].sum() for x in (model.problem().likelihood for model in models)]
    if not np.allclose(empty, empty[0], rtol=1e-10, atol=0):
        raise RocsurvError("The fits differ in their outcome, strata, weights or ties. Make those the same.")


def anova(fit: Coxph, *others: Coxph) -> Anova:
    """Compare nested Cox models by their likelihoods. With one fit, add its terms one by one.

    Parameters
    ----------
    fit, *others
        Fits from `coxph` to the same rows, each within the next or holding it. As in R, none may be robust.

    Returns
    -------
    Anova
        Its `table` has a row for each fit, or for no terms and then for each term.

    Examples
    --------
    >>> from rocsurv import anova, coxph, datasets
    >>> aids = datasets.simu_aids(200, seed=1)
    >>> fits = [coxph(f"Surv(start, stop, event) ~ {x}", aids, "patient") for x in ("CD4", "ns(CD4, 3)")]
    >>> int(anova(*fits).table["df"].iloc[-1])
    2
    """
    models = [_cox_of(each, "anova") for each in (fit, *others)]
    if any(model.method.is_robust for model in models):
        raise RocsurvError(
            "A likelihood ratio test takes the rows to be independent, but a fit has robust errors. Use the "
            "Wald tests in its coef, or fit with robust=False if they are independent."
        )
    if others:
        _check_same_data(models)
        found, index = [model.estimates for model in models], pd.RangeIndex(1, len(models) + 1, name="model")
        lines = [f"Model {k}: {model.design.schema.formula}" for k, model in enumerate(models, 1)]
    else:
        (model,), terms = models, models[0].matrix.terms
        smaller = (model.matrix._replace(terms=terms[:k]) for k in range(len(terms)))
        found = [*(CoxProblem(model.training, x, model.method).solve() for x in smaller), model.estimates]
        index, lines = pd.Index(["NULL", *(x.name for x in terms)], name="term"), [fit.formula]
    loglik = np.array([x.loglik[1] for x in found])
    gain, more = (np.diff(x, prepend=np.nan) for x in (loglik, [np.sum(~x.is_aliased) for x in found]))
    if np.any(gain * np.sign(more) < -1e-6):
        warn("A fit with more coefficients has a lower likelihood, so they are not nested: p is void.")
    table = chi_squared_table(list(zip(2 * abs(gain), abs(more), strict=True)), index)
    table.insert(0, "loglik", loglik)
    return Anova(table, lines)


def cox_zph(
    fit: Coxph, transform: Literal["km", "rank", "identity", "log"] = "km", terms: bool = True
) -> CoxZph:
    """Test whether each term's hazard ratio is constant over time, as R's cox.zph does.

    Parameters
    ----------
    fit
        A fit from `coxph`.
    transform
        The scale of time on which a coefficient would drift in a straight line. "km" is 1 - Kaplan-Meier.
    terms
        Whether a factor or a spline is tested as a whole, or else column by column.

    Returns
    -------
    CoxZph
        A small `p` says that the effect changes, and `plot()` shows how.

    Examples
    --------
    >>> from rocsurv import cox_zph, coxph, datasets
    >>> aids = datasets.simu_aids(200, seed=1)
    >>> list(cox_zph(coxph("Surv(start, stop, event) ~ CD4 + karnofsky", aids, "patient")).table.index)
    ['CD4', 'karnofsky', 'GLOBAL']
    """
    scale = choice("transform", transform, in_full=TRANSFORMS)
    model = _cox_of(fit, "cox_zph")
    return CoxZph(drift_of(model, scale, flag("terms", terms)), scale, Caption.of(model.design.schema))

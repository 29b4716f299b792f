"""`coxph`, and its fit as users hold it."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, cast, overload

import numpy as np
import pandas as pd

from rocsurv.core.arguments import choice, flag, optional_flag
from rocsurv.core.control import Control, given_controls, read_control, state_rules
from rocsurv.core.training import Training
from rocsurv.data.formula.specials import OF_COXPH
from rocsurv.data.read import read_training_table
from rocsurv.display.plots.files import finished
from rocsurv.display.text.blocks import Block, Paragraph, as_text, spaced
from rocsurv.display.text.caption import Caption
from rocsurv.display.text.cox import estimate_blocks
from rocsurv.display.text.fits import heading
from rocsurv.display.text.html import as_html
from rocsurv.display.text.states import state_blocks
from rocsurv.errors import RocsurvError
from rocsurv.evaluation.harrell import harrell_concordance
from rocsurv.learners.cox.checks import (
    chi_squared_table,
    martingale_residuals,
    on_data_rows,
    rows_of,
    schoenfeld_residuals,
)
from rocsurv.learners.cox.estimation import quadratic_form
from rocsurv.learners.cox.fitting import fit_cox
from rocsurv.learners.cox.model import CoxModel
from rocsurv.models.fit import Fit, Text, model_of
from rocsurv.models.hints import Ids, Subset, Table, Weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONTROLS = ("na", "repeated", "h", "boundary", "K", "tau", "multistate", "absorbing")


class Coxph(Fit):
    """A fitted Cox model, as returned by `coxph`. With competing risks, `cause` picks each cause's own."""

    @property
    def _cox(self) -> CoxModel:
        return cast(CoxModel, self._one_cause())

    @property
    def control(self) -> Control:
        """The controls that a Cox model has, as they were resolved."""
        return {name: self._model.design.control[name] for name in _CONTROLS}

    @property
    def coef(self) -> pd.DataFrame:
        """By term: `coef`, `se`, the hazard ratio `HR` with its 95% limits `lower` and `upper`, `z` and `p`.

        An aliased term has NaN. If `se` is robust, `naive_se` is the one that the model implies. With
        several causes or transitions, the index has each one's label before its terms. If a coefficient ran
        away, a column `infinite` marks it: its limits and p mean nothing.
        """
        from scipy.special import ndtr, ndtri

        if self.causes:
            level = "transition" if self._model.design.schema.is_multistate else "cause"
            every = pd.concat({label: self.cause(label).coef for label in self.causes}, names=[level])
            return every.assign(infinite=every["infinite"].eq(True)) if "infinite" in every else every
        cox, estimates = self._cox, self._cox.estimates
        found = (
            estimates.coefficients,
            *np.sqrt([np.diag(estimates.covariance), np.diag(estimates.model_covariance)]),
        )
        coef, se, naive = np.where(estimates.is_aliased, np.nan, found)
        with np.errstate(all="ignore"):
            ratio, lower, upper = np.exp(coef + np.outer([0, -1, 1], ndtri(0.975) * se))
            z = coef / se
        table = {
            "coef": coef,
            "se": se,
            "HR": ratio,
            "lower": lower,
            "upper": upper,
            "z": z,
            "p": 2 * ndtr(-abs(z)),
        }
        table |= {"naive_se": naive} if cox.method.is_robust else {}
        table |= {"infinite": estimates.is_infinite} if estimates.is_infinite.any() else {}
        return pd.DataFrame(table, pd.Index(cox.matrix.labels, name="term"))

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance of the coefficients, which is robust if `se` is. As in R, an aliased term has 0."""
        return pd.DataFrame(self._cox.estimates.covariance, *[self._cox.matrix.labels] * 2, copy=True)

    @property
    def loglik(self) -> np.ndarray:
        """The log partial likelihood with every coefficient at 0, and then at the fit; summed over causes."""
        return np.sum(
            [cast(CoxModel, x).estimates.loglik for x in self._model.cause_models or [self._model]], 0
        )

    @property
    def tests(self) -> pd.DataFrame:
        """The `chisq`, `df` and `p` of R's tests that every coefficient is 0."""
        estimates = self._cox.estimates
        found = {
            "Likelihood ratio": 2 * np.diff(estimates.loglik)[0],
            "Wald": quadratic_form(estimates.coefficients, estimates.covariance),
            "Score": estimates.score_tests[0],
        } | ({"Robust score": estimates.score_tests[1]} if self._cox.method.is_robust else {})
        n_free = int(np.sum(~estimates.is_aliased))
        return chi_squared_table([(x, n_free) for x in found.values()], pd.Index(list(found), name="test"))

    @cached_property
    def concordance(self) -> pd.Series:
        """Harrell's concordance within strata, on the training data: its `value` and `se`."""
        cohort, row = self._cox.training.cohort, rows_of(self._cox).row
        unit = cohort.unit[cohort.subject[row]] if self._cox.method.is_robust else np.arange(len(row))
        return pd.Series(
            harrell_concordance(*on_data_rows(self._cox), unit), ["value", "se"], name="concordance"
        )

    @overload
    def residuals(self, type: Literal["martingale"] = ...) -> pd.Series: ...
    @overload
    def residuals(self, type: Literal["schoenfeld"]) -> pd.DataFrame: ...
    def residuals(self, type: str = "martingale") -> pd.Series | pd.DataFrame:
        """A "martingale" residual for each row used, under the data's own index; or "schoenfeld" residuals.

        Those have a column for each coefficient and a row for each event, in order of stratum and time.
        """
        is_by_row = choice("type", type, by_prefix=("martingale", "schoenfeld")) == "martingale"
        return martingale_residuals(self._cox) if is_by_row else schoenfeld_residuals(self._cox)

    def summary(self, *, details: bool = False) -> str:
        """The hazard ratios, R's three tests, the concordance, and what to be wary of.

        As in R, the concordance is measured on the training data. There is nothing for `details` to add.
        """
        flag("details", details)
        blocks = self._blocks(in_full=True)
        return Text(as_text(blocks), as_html(blocks))

    def plot(self, type: str | None = None, **options: Any) -> "Axes":
        """Draw a forest plot of the hazard ratios, of every cause or of one `cause`.

        It takes `ax`, the `terms` to show, and `labels`, a dict of other names for terms and causes. A
        multi-state model draws its states, unless type is "forest".
        """
        from rocsurv.display.plots.cox import draw_hazard_ratios

        if type != "forest" and self._draws_states(type, options):
            return self._plot_states(options)
        choice("type", "forest" if type is None else type, in_full=("forest",))
        fit = self if (cause := options.pop("cause", None)) is None else self.cause(cause)
        caption = Caption.of(model_of(fit, True).design.schema)
        return finished(partial(draw_hazard_ratios, fit.coef), options, caption)

    def _blocks(self, in_full: bool = False) -> list[Block]:
        design, sections = self._model.design, []
        for label, fit in [
            (f"{x}:", self.cause(y)) for x, y in zip(design.schema.headings, self.causes, strict=True)
        ] or [("", self)]:
            concordance = fit.concordance if in_full and self._model.has_training else None
            tests, notes = fit.tests if in_full else fit.tests[:1], fit._cox.notes  # noqa: SLF001
            sections.append([label] * bool(label) + estimate_blocks(fit.coef, tests, concordance, notes))
        on_data = [Paragraph(note) for note in (*design.schema.notes, *design.schema.risk_cautions * in_full)]
        return spaced(heading(design, self._model.describe()), state_blocks(self._model), *sections, on_data)


def coxph(
    formula: str,
    data: Table,
    id: Ids | None = None,
    subset: Subset | None = None,
    control: Control | None = None,
    *,
    weights: Weights | None = None,
    ties: Literal["efron", "breslow"] = "efron",
    robust: bool | None = None,
    timeVar: str | None = None,
    istate: str | None = None,
) -> Coxph:
    """Fit Cox's proportional hazards model, with the formulas, defaults and results of R's coxph.

    Parameters
    ----------
    formula
        As for `rocTree`. It may have interactions, strata(), offset(), ns(), poly(), rcs() and relevel().
        A factor's first level is its reference. A factor for a status gives a model for each cause.
    data, id, subset, timeVar
        As for `rocTree`. Events may repeat within an id, if the rows are intervals.
    control
        "na" is "drop" for complete cases (the default), "carry" or "fail". "repeated", "h", "boundary", "K"
        and "tau" are as for `rocTree`, and change no coefficient. "multistate" and "absorbing" are as
        for `rocBlend`. A transition with under five events, or with no more than its coefficients, gets none.
    weights
        Case weights. As in R, whole numbers count as so many rows, and any others make the errors robust.
    ties
        The rule for tied event times.
    robust
        Whether standard errors come from the sandwich, by cluster, or else by id, or else by row. By default
        they do with cluster(), fractional weights, competing risks, or an id that has several events.
    istate
        As for `rocBlend`.

    Returns
    -------
    Coxph
        It predicts and is scored as any fit is. `plot()` draws its hazard ratios.

    Examples
    --------
    >>> from rocsurv import coxph, datasets
    >>> aids = datasets.simu_aids(200, seed=1)
    >>> fit = coxph("Surv(start, stop, event) ~ ns(CD4, 2) + karnofsky", aids, id="patient")
    >>> list(fit.coef.index)
    ['ns(CD4, 2)1', 'ns(CD4, 2)2', 'karnofsky']
    """
    given: Control = {"na": "drop"} | given_controls(control)
    if unused := [name for name in given if name not in _CONTROLS]:
        raise RocsurvError(f"coxph has no use for control {unused[0]!r}. It takes {', '.join(_CONTROLS)}.")
    if given["na"] == "split":
        raise RocsurvError('coxph needs complete rows: control "na" must be "drop", "carry" or "fail".')
    rules = state_rules(given, istate)
    given["multistate"] = rules is not None
    rule: Any = choice("ties", ties, by_prefix=("efron", "breslow"))
    robust, settings = (
        optional_flag("robust", robust),
        read_control(given | {"numTree": 1, "refresh": 1}, True),
    )
    read = read_training_table(
        formula,
        data,
        id=id,
        subset=subset,
        time_var=timeVar,
        na=given["na"],
        weights=weights,
        repeated=given.get("repeated"),
        specials=OF_COXPH,
        rules=rules,
    )
    training = Training(
        read.cohort, read.schema, settings | {"repeated": read.schema.repeated}, "dCON", True, 0
    )
    return Coxph(fit_cox(read, training, rule, robust))

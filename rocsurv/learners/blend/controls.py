"""The controls that a blend chooses for itself. Choosing again from its own choices changes nothing."""

import math

from rocsurv.core.control import BLEND_CONTROLS, Control, read_control
from rocsurv.core.resolve import resolve_bandwidth, resolve_tau, span_of
from rocsurv.data.followup.cohort import Cohort
from rocsurv.data.followup.forms import changing_subjects
from rocsurv.engine.timeline import ROUNDING
from rocsurv.errors import RocsurvError
from rocsurv.learners.boosted.part import FEWEST_WITHOUT_FOREST, suits_boosting

_NA = "split"
# Past this, a few trees on subsamples do as well, and each split needs fewer cuts and times to choose from.
_MOST_SUBJECTS_BOOTSTRAPPED = 5_000
_MOST_VALUES_FOR_A_FOREST = 400_000
_ASKING_FOR_A_FOREST = {"forestShare", "numTree", "inbag"}
_FEWEST_COVARIATES_OF_WIDE_DATA = 200


def reading_controls(given: Control) -> Control:
    """Return just the controls that are needed to read the data, since the others depend on the data."""
    return read_control(
        {"na": _NA, "numTree": 1}
        | {x: given[x] for x in ("na", "repeated", "multistate", "absorbing") if x in given},
        ensemble=True,
    )


def _own_controls(given: Control, cohort: Cohort) -> Control:
    """Return the parts' own controls. A ridge or plain Cox model is alone unless a share is asked for."""
    additive, monotone = given.get("additive", "smooth"), given.get("monotone", {})
    usual = "auto" if additive == "smooth" else 0.0
    forest = given.get("forestShare", usual)
    boosted = given.get("boostShare", usual if forest == "auto" else 0.0)
    if boosted == "auto" and not given.keys() & _ASKING_FOR_A_FOREST and _is_forest_too_slow(cohort):
        forest = 0.0
    if "auto" not in (forest, boosted) and forest + boosted > 1 + ROUNDING:
        raise RocsurvError(
            f"controls 'forestShare' and 'boostShare' add up to {forest + boosted:g}, but they are shares of "
            "one log hazard. Lower one, so that they add up to 1 at most."
        )
    if monotone and forest == 1:
        raise RocsurvError(
            "The forest does not see the covariates in control 'monotone', so with forestShare=1 they would "
            "have no effect. Lower 'forestShare', or leave it out."
        )
    return {
        "additive": additive,
        "forestShare": forest,
        "boostShare": boosted,
        "monotone": monotone,
    }


def _is_forest_too_slow(cohort: Cohort) -> bool:
    """On many subjects and covariates it takes most of the time, and adds nothing to boosted trees."""
    is_large = cohort.n_subjects >= max(
        FEWEST_WITHOUT_FOREST, _MOST_VALUES_FOR_A_FOREST / cohort.values.shape[1]
    )
    return is_large and suits_boosting(cohort)


def blend_controls(given: Control, cohort: Cohort) -> Control:
    """Every control, from those that the user gave, which have been checked one by one."""
    if not given.get("calibrate", True):
        raise RocsurvError("A blend's forest is always calibrated. Remove control 'calibrate'.")
    forest = {name: value for name, value in given.items() if name not in BLEND_CONTROLS}
    return read_control(_forest_defaults(forest, cohort) | forest, ensemble=True) | _own_controls(
        given, cohort
    )


def _forest_defaults(given: Control, cohort: Cohort) -> Control:
    n_subjects, n_covariates = cohort.n_subjects, cohort.values.shape[1]
    span = span_of(resolve_tau(given.get("tau"), cohort.stop[cohort.last_rows]), float(cohort.start.min()))
    root, leaf = math.sqrt(n_covariates), given.get("minSplitTerm", 5)
    defaults: Control = {
        "calibrate": True,
        "na": _NA,
        "minSplitTerm": leaf,
        "minSplitNode": 2 * leaf,
        "hGrow": max(span / 3, resolve_bandwidth(None, span, cohort)),
        "mtry": math.ceil(max(root, min(n_covariates / 2.5, 2 * root))),
    }
    is_large = n_subjects > _MOST_SUBJECTS_BOOTSTRAPPED
    if is_large:
        defaults["nc"] = 64
        # Covariates that change do need the finer grid.
        if not len(changing_subjects(cohort.subject, cohort.values)):
            defaults |= {"K": 8, "refresh": 5}
    if n_covariates >= _FEWEST_COVARIATES_OF_WIDE_DATA:  # each has its thresholds in every stretch
        defaults |= {"nc": 32, "K": 8, "refresh": 5}
    if "inbag" in given:
        return defaults
    defaults["numTree"] = min(max(600_000 // n_subjects, 50), 300)
    if "fsz" in given:
        defaults["sampling"] = "subsample"
    elif "sampling" not in given and is_large:
        size = min(round(50 * math.sqrt(n_subjects)), n_subjects // 2)
        defaults |= {"sampling": "subsample", "fsz": size, "maxNode": max(size // 32, 500)}
    return defaults

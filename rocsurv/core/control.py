"""The `control` dict: its names, defaults and the checks that need no data."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from rocsurv.core.arguments import choice, flag, one_or_more, positive_number, shown, whole_number
from rocsurv.core.monotone import read_directions
from rocsurv.data.followup.histories import StateRules
from rocsurv.errors import RocsurvError, did_you_mean

Control = dict[str, Any]
Check = Callable[[str, Any], Any]

MOST_TREES = 100_000
MOST_GRID_TIMES = 500
MOST_BINS = 5_000
MOST_NODES = 10**9


def _or_function(check: Check) -> Check:
    return lambda name, value: value if callable(value) else check(name, value)


def _word_or(words: tuple[str, ...], check: Check) -> Check:
    return lambda name, value: choice(name, value, words) if isinstance(value, str) else check(name, value)


def _one_of(*words: str) -> Check:
    return partial(choice, in_full=words)


def _share(name: str, value: Any) -> float:
    if (share := positive_number(name, value, zero_allowed=True)) > 1:
        raise RocsurvError(f"{name} must be 'auto' or a number from 0 to 1, not {shown(value)}.")
    return share


def _checked_with_the_data(name: str, value: Any) -> Any:
    return value


# name: (default, check). A default of None is worked out from the data, or means "not used".
_CONTROLS: dict[str, tuple[Any, Check]] = {
    "numTree": (None, partial(whole_number, least=1, most=MOST_TREES)),
    "numFold": (None, partial(whole_number, least=0)),
    "minSplitNode": (30, partial(whole_number, least=1, most=MOST_NODES)),
    "minSplitTerm": (15, partial(whole_number, least=1, most=MOST_NODES)),
    "maxNode": (500, partial(whole_number, least=1, most=MOST_NODES)),
    "K": (20, partial(whole_number, least=1, most=MOST_GRID_TIMES)),
    "nc": (200, partial(whole_number, least=1, most=MOST_BINS)),
    "tau": (None, _or_function(positive_number)),
    "h": (None, _word_or(("node", "cv"), _or_function(positive_number))),
    "hGrow": (None, positive_number),
    "mtry": (None, _or_function(partial(whole_number, least=1))),
    "disc": ("auto", _checked_with_the_data),
    "cuts": ("ranks", _one_of("ranks", "fixed")),
    "refresh": ("auto", _word_or(("auto", "exact"), partial(whole_number, least=1, most=100_000))),
    "sizeAt": ("auto", _one_of("auto", "first", "baseline", "max")),
    "normalize": (False, flag),
    "weight": ("uniform", _word_or(("uniform", "pairs"), _checked_with_the_data)),
    "sampling": ("bootstrap", _one_of("bootstrap", "subsample", "honest")),
    "fsz": (None, _or_function(partial(whole_number, least=1))),
    "inbag": (None, _checked_with_the_data),
    "folds": (None, _checked_with_the_data),
    "boundary": ("constant", _one_of("constant", "kernel")),
    "censoring": (None, _one_of("cox")),
    "calibrate": (False, flag),
    "na": ("carry", _one_of("carry", "drop", "fail", "split")),
    "repeated": (False, flag),
    "cause": (None, _checked_with_the_data),
    "multistate": (False, flag),
    "absorbing": (
        None,
        lambda _, states: [x if isinstance(x, float) else str(x) for x in one_or_more(states)],
    ),
}
BLEND_CONTROLS: dict[str, Check] = {
    "additive": _one_of("smooth", "ridge", "cox"),
    "forestShare": _word_or(("auto",), _share),
    "boostShare": _word_or(("auto",), _share),
    "monotone": read_directions,
}
_ALIASES = {"maxTree": "numTree", "B": "numTree", "nflds": "numFold", "M": "maxNode", "hN": "h"}
_RETIRED = {
    "minsp": "control={'minSplitNode': ...}",
    "minsp2": "control={'minSplitTerm': ...}",
    "prune": "control={'numFold': 10} to prune, or 0 not to",
    "parallel": "the argument n_jobs",
    "parCluster": "the argument n_jobs",
}
_FOREST_ONLY = ("sampling", "fsz", "inbag", "calibrate")


def given_controls(control: object, of_blend: bool = False) -> Control:
    """The controls that the user set, under their main names, each checked on its own."""
    if control is None:
        return {}
    if not isinstance(control, Mapping):
        raise RocsurvError(
            f"control must be a dict such as {{'numTree': 100}}, not {type(control).__name__}."
        )
    given: Control = {}
    checks = {name: check for name, (_, check) in _CONTROLS.items()} | (BLEND_CONTROLS if of_blend else {})
    for typed, value in control.items():
        if not isinstance(typed, str):
            raise RocsurvError(f"control's keys must be names such as 'numTree', not {shown(typed)}.")
        name = _ALIASES.get(typed, typed)
        if name in _RETIRED:
            raise RocsurvError(f"{name!r} was a control of rocTree 1.0.0. Use {_RETIRED[name]}.")
        if name in BLEND_CONTROLS and not of_blend:
            raise RocsurvError(f"control {name!r} is for blends. Remove it, or use rocBlend.")
        if name not in checks:
            hint = did_you_mean(name, [*checks, *_ALIASES]) or f" The controls are {', '.join(checks)}."
            raise RocsurvError(f"There is no control named {name!r}.{hint}")
        if name in given:
            raise RocsurvError(f"control sets {name!r} twice, under two of its names. Keep one.")
        if value is not None:
            given[name] = checks[name](f"control {typed!r}", value)
    return given


def read_control(control: object, ensemble: bool) -> Control:
    """Every control, with defaults. Those that depend on the data are left to `resolve`."""
    settings = {name: default for name, (default, _) in _CONTROLS.items()} | given_controls(control)
    if ensemble:
        _check_forest(settings)
    else:
        for name in _FOREST_ONLY:
            default = _CONTROLS[name][0]
            if settings[name] is not None if default is None else settings[name] != default:
                raise RocsurvError(f"control {name!r} is for forests. Remove it, or use ensemble=True.")
    return settings


def _check_forest(settings: Control) -> None:
    if settings["folds"] is not None:
        raise RocsurvError("control 'folds' prunes a single tree. Remove it, or use ensemble=False.")
    if settings["cause"] is not None:
        raise RocsurvError(
            "control 'cause' is for a single tree: other models fit every cause. Remove it and pass cause= "
            "to predict, or use rocTree(..., ensemble=False)."
        )
    if settings["h"] == "node":
        raise RocsurvError("control h='node' is for a single tree. For a forest give a number, or h='cv'.")
    if settings["sampling"] == "bootstrap" and settings["fsz"] is not None:
        raise RocsurvError("control 'fsz' is the size of a subsample. Add sampling='subsample' or 'honest'.")
    if settings["sampling"] != "bootstrap" and settings["inbag"] is not None:
        raise RocsurvError("control 'inbag' fixes the samples, so 'sampling' cannot apply. Remove one.")


def state_rules(given: Control, istate: object) -> StateRules | None:
    """Return what the controls say of a multi-state outcome, or None for any other. `istate` implies one."""
    if istate is not None and not isinstance(istate, str):
        raise RocsurvError(f"istate must be the name of a column, not {type(istate).__name__}.")
    if given.get("multistate", istate is not None):
        return StateRules(istate, given.get("absorbing"))
    if istate is not None or given.get("absorbing") is not None:
        raise RocsurvError("istate and control 'absorbing' are for several states. Set 'multistate' to True.")
    return None


def setting(name: str, value: object) -> str:
    return f"{name} = {value:.3g}" if isinstance(value, float) else f"{name} = {value}"

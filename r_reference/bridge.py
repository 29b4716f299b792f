"""Calls the functions in R/ through rpy2, which is imported, and starts R, on first use.

The conversions here share no code with rocsurv's reading of R's objects, which they are used to check.
"""

import importlib.util
import os
import shutil
import subprocess
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

INSTALL = "bash r_reference/install_r.sh"

_SCRIPTS = ("cohorts.R", "curves.R", "inputs.R", "other_methods.R", "roctree.R")
_INTEGER_NA = np.iinfo(np.int32).min


@cache
def _installed_packages() -> frozenset[str]:
    listing = ["Rscript", "-e", "cat(.packages(all.available = TRUE))"]
    return frozenset(subprocess.run(listing, capture_output=True, text=True).stdout.split())


def why_no_rscript(*packages: str) -> str | None:
    """What keeps Rscript from running with these packages, or None if nothing does."""
    if shutil.which("Rscript") is None:
        return "R is not installed"
    absent = [name for name in packages if name not in _installed_packages()]
    return f"R lacks {', '.join(absent)}" if absent else None


@cache
def why_no_bridge() -> str | None:
    """What keeps `call` from working, or None if nothing does."""
    if reason := why_no_rscript("survival", "rpart"):
        return reason
    if importlib.util.find_spec("rpy2") is None:
        return "rpy2 is not installed"
    try:
        _rinterface()
    except Exception as error:  # an rpy2 that does not suit this R fails in many ways
        return f"rpy2 cannot start this R ({error})"
    return None


@cache
def _rinterface() -> Any:
    library_path = os.environ.get("LD_LIBRARY_PATH", "")
    from rpy2 import rinterface

    rinterface.initr()
    # R's own path would make any Python started from here load the system's libpython.
    os.environ["LD_LIBRARY_PATH"] = library_path
    return rinterface


@cache
def _functions() -> Any:
    base = _rinterface().baseenv
    functions = base["new.env"](parent=_rinterface().globalenv)
    base["library"](to_r("survival"))
    for script in _SCRIPTS:
        base["sys.source"](str(Path(__file__).parent / "R" / script), envir=functions)
    return functions


def evaluate(code: str, **variables: Any) -> Any:
    """Run R code with these variables, and return R's own object."""
    base = _rinterface().baseenv
    scope = base["new.env"](parent=_functions())
    for name, value in variables.items():
        scope[name] = to_r(value)
    return base["eval"](base["parse"](text=code, encoding="UTF-8"), envir=scope)


def call(function: str, **arguments: Any) -> Any:
    """Call an R function by name, converting its arguments and its result."""
    listed = ", ".join(f"{name} = {name}" for name in arguments)
    return from_r(evaluate(f"{function}({listed})", **arguments))


def versions() -> str:
    """Such as 'R 4.2.2, survival 3.5-3, rpart 4.1.19'."""
    packages = [name for name in ("survival", "rpart", "rocTree") if name in _installed_packages()]
    found = [evaluate("packageDescription(name)$Version", name=name)[0] for name in packages]
    return ", ".join([f"R {r_version()}", *map("{} {}".format, packages, found)])


def r_version() -> str:
    return evaluate("as.character(getRversion())")[0]


def to_r(value: Any) -> Any:
    """Frames become data frames, dicts and lists become lists, and every number becomes a double."""
    r = _rinterface()
    if value is None:
        return r.NULL
    if isinstance(value, r.Sexp):
        return value
    if isinstance(value, pd.DataFrame):
        return r.baseenv["list2DF"](to_r(dict(value.items())))
    if isinstance(value, Mapping):
        return r.baseenv["names<-"](to_r(list(value.values())), r.StrSexpVector(list(value)))
    if isinstance(value, list):
        return r.ListSexpVector([to_r(item) for item in value])
    if np.ndim(value) == 2:
        return r.baseenv["matrix"](to_r(np.ravel(value, order="F")), len(value))
    return _vector_to_r(pd.Series(value))


def _vector_to_r(column: pd.Series) -> Any:
    r = _rinterface()
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = to_r(column.cat.categories.astype(str))
        codes, levels = to_r(column.cat.codes), to_r(np.arange(len(labels)))
        return r.baseenv["factor"](codes, levels, labels, ordered=bool(column.cat.ordered))
    if column.dtype.kind not in "biuf":
        return r.StrSexpVector([r.NA_Character if pd.isna(cell) else cell for cell in column])
    numbers = r.FloatSexpVector(np.array(column.to_numpy(float, na_value=np.nan)))
    return r.baseenv["as.logical"](numbers) if column.dtype.kind == "b" else numbers


def from_r(value: Any) -> Any:
    """Data frames become frames, lists become dicts or lists, and vectors become arrays with NaN for NA."""
    r = _rinterface()
    kind = value.typeof.name
    if kind == "NILSXP":
        return None
    slots = tuple(value.list_attrs())
    if kind == "VECSXP":
        items = [from_r(item) for item in r.ListSexpVector(value)]
        if "names" not in slots:
            return items
        named = dict(zip(value.do_slot("names"), items, strict=True))
        return pd.DataFrame(named) if "data.frame" in value.rclass else named
    if kind == "STRSXP":
        return np.array([None if cell is r.NA_Character else cell for cell in value], dtype=object)
    stored = np.array(value.memoryview()).ravel(order="F") if len(value) else np.empty(0)
    if "levels" in slots:
        codes = np.where(stored == _INTEGER_NA, 0, stored) - 1
        return pd.Categorical.from_codes(codes, list(value.do_slot("levels")), "ordered" in value.rclass)
    if kind != "REALSXP" and (stored == _INTEGER_NA).any():
        stored = np.where(stored == _INTEGER_NA, np.nan, stored)
    elif kind == "LGLSXP":
        stored = stored.astype(bool)
    return stored.reshape(tuple(value.do_slot("dim")), order="F") if "dim" in slots else stored

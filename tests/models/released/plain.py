"""Results as JSON, and how today's differ from the recorded ones. A later release may add, but not change."""

import math
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes

_LONGEST = 24


def printed(text):
    """The figures in a text. Its wording is free to improve."""
    assert isinstance(text, str) and text.strip()
    return {"figures": " ".join(sorted(set(re.findall(r"\d+\.\d+", text))))}


def drawn(ax):
    assert isinstance(ax, Axes)
    has_content = bool(ax.has_data() or ax.texts)
    pyplot.close(ax.figure)
    return has_content


def plain(value):
    if isinstance(value, pd.DataFrame):
        return {"index": plain(value.index), "columns": plain(dict(value.items()))}
    if isinstance(value, pd.Series | pd.Index):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray) and value.ndim != 1:
        return {"shape": list(value.shape), "cells": plain(value.ravel())}
    if isinstance(value, list | tuple | np.ndarray):
        return _shortened([plain(each) for each in value])
    if pd.isna(value):
        return None
    value = value.item() if isinstance(value, np.generic) else value
    return float(f"{value:.13g}") if isinstance(value, float) else value


def _shortened(cells):
    """Of a long list keep a sample, and a sum in which every number and its place count."""
    if len(cells) <= _LONGEST:
        return cells
    numbers = [(place, cell) for place, cell in enumerate(cells, 1) if isinstance(cell, int | float)]
    return {
        "length": len(cells),
        "missing": cells.count(None),
        "sample": cells[:: len(cells) // 4],
        "sum": sum(math.sqrt(place) * abs(cell) for place, cell in numbers),
    }


def differences(now, then, where=""):
    if isinstance(then, dict) and isinstance(now, dict):
        if "figures" in then:
            lost = sorted(set(then["figures"].split()) - set(now["figures"].split()))
            return [f"{where} no longer prints {lost}"] if lost else []
        gone = [f"{where}/{key} is gone" for key in then if key not in now]
        parts = [(now[key], then[key], f"{where}/{key}") for key in then if key in now]
        return gone + [each for part in parts for each in differences(*part)]
    if isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        return [each for i in range(len(then)) for each in differences(now[i], then[i], f"{where}/{i}")]
    if isinstance(then, float) and isinstance(now, int | float):
        same = math.isclose(now, then, rel_tol=1e-9, abs_tol=1e-12)
    else:
        same = now == then
    return [] if same else [f"{where} was {then!r} and is {now!r}"]

"""What a forest's heading says of its tuning and calibration."""

from typing import Any

import pandas as pd

from rocsurv.models.fit import Fit
from rocsurv.models.forest import RocForest


def searched_controls(tuning: pd.DataFrame) -> list[str]:
    return [name for name in tuning if name not in ("varied", "gain", "se", "kept", "chosen")]


def setting(name: str, value: Any) -> str:
    return f"{name} = {value:.3g}" if isinstance(value, float) else f"{name} = {value}"


def tuning_lines(fit: Fit) -> list[str]:
    """No lines for a tree or a plain forest."""
    if not isinstance(fit, RocForest):
        return []
    lines = []
    if (tuning := fit.tuning) is not None and (names := searched_controls(tuning)):
        lines.append(f"Tuned: {', '.join(setting(name, fit._design.control[name]) for name in names)}")
    if fit._calibration is not None:
        early, late, local = fit._calibration.slopes
        lines.append(f"Calibrated out of bag: slopes {early:.2f} early, {late:.2f} late, {local:.2f} local")
    return lines

"""comprisk and hazardous, with their defaults. They need an older Numba, so another Python runs this file.

Each line of input is a request in JSON, and each line of output the new rows x causes x times of risks.
"""

import json
import sys
from contextlib import redirect_stdout

import numpy as np


def comprisk(
    seen: np.ndarray, time: np.ndarray, cause: np.ndarray, new: np.ndarray, times: np.ndarray
) -> np.ndarray:
    from comprisk import CompetingRiskForest

    forest = CompetingRiskForest(300, random_state=1, n_jobs=1)
    return forest.fit(seen, time, cause).predict_cif(new, times)


def hazardous(
    seen: np.ndarray, time: np.ndarray, cause: np.ndarray, new: np.ndarray, times: np.ndarray
) -> np.ndarray:
    from hazardous import SurvivalBoost

    model = SurvivalBoost(show_progressbar=False, random_state=1)
    return model.fit(seen, {"event": cause, "duration": time}).predict_cumulative_incidence(new, times)[:, 1:]


if __name__ == "__main__":
    for line in sys.stdin:
        method, *arrays = json.loads(line)
        with redirect_stdout(sys.stderr):
            risks = {"comprisk": comprisk, "hazardous": hazardous}[method](*map(np.array, arrays))
        print(json.dumps(risks.tolist()), flush=True)

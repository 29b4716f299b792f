"""The example of calling rocsurv from R in vignettes/coming-from-r.md."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rocsurv

PAGE = Path(__file__).parents[2] / "vignettes" / "coming-from-r.md"
THEN = """
stopifnot(is.data.frame(curves), is.data.frame(splits))
write.csv(curves, "curves.csv", row.names = FALSE)
write.csv(survival::heart, "heart.csv", row.names = FALSE)
cat(splits$p, file = "p.txt")
gaps <- to_r(to_python(data.frame(x = 1:2, flag = c(TRUE, NA), text = c("a", NA))))
stopifnot(!anyNA(gaps[1, ]), is.na(gaps$flag[2]), is.na(gaps$text[2]))
"""


@pytest.mark.rscript("survival", "reticulate")
def test_r_gets_the_tree_and_curves_that_python_does(rscript, tmp_path):
    section = PAGE.read_text(encoding="utf-8").partition("## Calling rocsurv from R")[2]
    example = re.search(r"^```r\n(.*?)^```", section, re.MULTILINE | re.DOTALL)[1]
    (tmp_path / "example.R").write_text(example + THEN, encoding="utf-8")
    # rpy2, if an earlier test started it, leaves word that R is running inside Python.
    environment = {name: value for name, value in os.environ.items() if "SESSION_INITIALIZED" not in name}
    environment["RETICULATE_PYTHON"] = sys.executable
    environment["PYTHONPATH"] = str(Path(rocsurv.__file__).parents[1])  # for an editable install
    ran = subprocess.run(
        [rscript, "example.R"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr

    heart = pd.read_csv(tmp_path / "heart.csv", dtype={"transplant": "category"})
    formula = "Surv(start, stop, event) ~ age + year + surgery + transplant"
    fit = rocsurv.rocTree(formula, heart, id="id", ensemble=False, control={"numFold": 0})
    assert len(fit.Frame) > 1
    assert str(fit) in ran.stdout
    splits = np.genfromtxt(tmp_path / "p.txt")
    np.testing.assert_array_equal(splits, fit.Frame["p"].to_numpy(float, na_value=np.nan))
    expected = fit.predict(heart[heart["id"].isin([4, 7])], times=[30, 180, 365]).pred
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "curves.csv"), expected, check_dtype=False, rtol=1e-12
    )

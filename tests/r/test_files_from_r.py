"""Cohorts that R writes to files give the fit of the frame itself."""

import warnings

import numpy as np
import pytest

from r_reference import bridge
from rocsurv import RocsurvWarning, read_data
from tests.data.common import fingerprint, refused, rows_read

pytestmark = pytest.mark.skipif(bool(bridge.why_no_rscript("haven")), reason="R lacks the package haven")

FITS = {
    "lung": ("Surv(time, status) ~ age + sex + ph.ecog + ph.karno + meal.cal + wt.loss", {}),
    "jasa": (
        "Surv(fu.date - accept.dt, fustat) ~ I(accept.dt - birth.dt) + age + surgery + is.na(tx.date)",
        {},
    ),
    "pbcseq": (
        "Surv(futime, status == 2) ~ age + sex + bili + chol + albumin + alk.phos + edema",
        {"id": "id", "timeVar": "day"},
    ),
}
# Stata and SAS allow no dot in a name, and SAS keeps a factor's labels outside the file.
PLAIN_NAMES = 'names(frame) <- gsub(".", "_", names(frame), fixed = TRUE)'
FOR_SAS = f"{PLAIN_NAMES}; frame[] <- lapply(frame, function(x) if (is.factor(x)) as.character(x) else x)"
WRITERS = {
    "write.csv": "write.csv(frame, path)",
    "write.csv2": "write.csv2(frame, path)",
    "write.table": "write.table(frame, path)",
    "tabs": 'write.table(frame, path, sep = "\\t", dec = ",", quote = FALSE, row.names = FALSE, na = "")',
    "Stata": f"{PLAIN_NAMES}; haven::write_dta(frame, path)",
    "SPSS": "haven::write_sav(frame, path)",
    "zsav": 'haven::write_sav(frame, path, compress = "zsav")',
    "sas7bdat": f"{FOR_SAS}; haven::write_sas(frame, path)",
    "xpt": f'{FOR_SAS}; haven::write_xpt(frame, path, name = "study")',
    "rds": "saveRDS(frame, path)",
}


@pytest.fixture(scope="module", params=FITS)
def cohort(request):
    frame, (formula, options) = bridge.evaluate(f"survival::{request.param}"), FITS[request.param]
    return frame, formula, options, fitted(formula, frame, options)


def fitted(formula, data, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RocsurvWarning)  # of missing values, and of what was decided
        rows = np.array(sorted(row[1:] for row in rows_read(formula, data, **options)), dtype=float)
        return rows, fingerprint(formula, data, **options)


@pytest.mark.parametrize("writer", WRITERS)
def test_the_file_gives_the_frames_fit(cohort, writer, tmp_path):
    frame, formula, options, (expected_rows, expected_fit) = cohort
    path = tmp_path / "study"
    bridge.evaluate(f"{{{WRITERS[writer]}}}", frame=frame, path=str(path))
    if PLAIN_NAMES in WRITERS[writer]:
        formula = formula.replace(".", "_").replace("is_na", "is.na")
    rows, fit = fitted(formula, path, options)
    assert fit == expected_fit
    np.testing.assert_allclose(rows, expected_rows, rtol=1e-14)  # R writes 15 digits to text


def test_a_sequence_that_r_stores_in_a_few_bytes_is_refused(tmp_path):
    code = 'saveRDS(structure(list(x = 1:2e9), class = "data.frame", row.names = 1:2), path)'
    bridge.evaluate(code, path=str(tmp_path / "study"))
    with refused("2,000,000,000 rows"):
        read_data(tmp_path / "study")

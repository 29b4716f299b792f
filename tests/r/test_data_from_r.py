"""Frames and files that R makes, read through rpy2 and by read_r."""

import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest

import rocsurv
from r_reference import bridge
from r_reference.validate.cohorts import COHORTS
from r_reference.validate.compare import compare
from r_reference.validate.inputs import as_read, same_cells
from rocsurv import RocsurvError
from rocsurv.data.tables.frames import as_frame

AWKWARD = """data.frame(
  number = c(1.5, NA, -Inf, NaN), whole = c(NA, 2L, -3L, 0L), compact = 1:4,
  logical = c(TRUE, NA, FALSE, TRUE),
  text = c("caf\\u00e9", NA, "NA", "b"), latin = iconv(c("\\u00e2ge", "a", NA, "b"), "UTF-8", "latin1"),
  factor = factor(c("b", NA, "NA", "b"), levels = c("unused", "b", "NA")),
  ordered = ordered(c("low", "high", NA, "mid"), c("low", "mid", "high")), numbered = factor(c(10, 2, 2, NA)),
  nothing = NA, no_text = NA_character_, no_levels = factor(NA), `a name` = I(c(1, 2, 3, 4)),
  labelled = structure(c(1, 2, NA, 1), label = "Sex", class = c("labelled", "numeric")), check.names = FALSE
)"""


@pytest.fixture(params=["rpy2", "rds", "RData"])
def bring(request, tmp_path):
    """Make a frame in R, and bring it over by one of the three ways."""

    def bring(code):
        frame, path = bridge.evaluate(code), tmp_path / f"data.{request.param}"
        if request.param == "rpy2":
            return as_frame(frame)
        save = "saveRDS(frame, path)" if request.param == "rds" else "save(frame, file = path)"
        bridge.evaluate(save, frame=frame, path=str(path))
        return rocsurv.read_r(path)

    return bring


def assert_same_cells(ours, code):
    result = compare(same_cells("frame", ours, bridge.evaluate(code)), tolerance=0)
    assert result.agrees, result


@pytest.mark.parametrize(
    "code",
    [
        AWKWARD,
        f"{AWKWARD}[3, ]",
        f"{AWKWARD}[0, ]",
        f'structure({AWKWARD}, class = c("tbl_df", "tbl", "data.frame"))',
        f'structure({AWKWARD}, class = c("data.table", "data.frame"), selfref = new("externalptr"))',
        "tmerge(heart[1:3, 7:8], heart[1:3, ], id = id, death = event(stop, event))",
        "data.frame(id = as.character(1:5), sorted = sort(c(3, 1, 2, 5, 4)))",
        "na.omit(lung)",
    ],
    ids=["all kinds", "one row", "no rows", "tibble", "data.table", "tmerge", "deferred", "na.omit"],
)
def test_every_cell_level_and_order_is_kept(bring, code):
    assert_same_cells(bring(code), code)


@pytest.mark.parametrize(
    "options", ["compress = FALSE", "compress = 'bzip2'", "compress = 'xz'", "version = 2", "ascii = TRUE"]
)
@pytest.mark.parametrize("function", ["saveRDS", "save"])
def test_every_file_format(tmp_path, function, options):
    path = tmp_path / "data.rda"
    bridge.evaluate(f"frame <- {AWKWARD}; {function}(frame, file = path, {options})", path=str(path))
    assert_same_cells(rocsurv.read_r(path), AWKWARD)


@pytest.mark.parametrize(
    ("code", "labels"),
    [
        ("data.frame(x = c(5, 6))", [1, 2]),
        ("data.frame(x = 1:9)[c(7, 2), , drop = FALSE]", [7, 2]),
        ("data.frame(x = 1:2, row.names = c('p', 'q'))", ["p", "q"]),
    ],
)
def test_row_names(bring, code, labels):
    assert list(bring(code).index) == labels


def test_dates_and_their_differences(bring):
    frame = bring("""data.frame(
      date = as.Date(c("1969-12-31", NA)), moment = as.POSIXct(c("2020-02-29 12:30:00", NA), tz = "UTC"),
      weeks = as.difftime(c(1.5, NA), units = "weeks"), hours = as.difftime(c(36L, NA), units = "hours")
    )""")
    moments = [pd.Timestamp("1969-12-31"), pd.Timestamp("2020-02-29 12:30")]
    assert list(frame.iloc[0]) == [*moments, pd.Timedelta(days=10.5), pd.Timedelta(days=1.5)]
    assert frame.iloc[1].isna().all()


def test_rs_missing_number_can_be_computed_with(bring):
    """R's NA is a signalling NaN, on which NumPy warns."""
    frame = bring("transform(lung, time = replace(time, 1, NA), status = replace(status, 2, NA))")
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        ours = as_read("Surv(time, status) ~ wt.loss", frame)
    assert len(ours) == bridge.evaluate("sum(!is.na(lung$wt.loss[-(1:2)]))")[0]


def test_a_difference_of_rs_dates_is_a_time(bring):
    frame = bring("jasa")
    ours = as_read("Surv(fu.date - accept.dt, fustat) ~ surgery", frame, id=range(len(frame)))
    assert list(ours["stop"]) == list(bridge.evaluate("as.numeric(jasa$fu.date - jasa$accept.dt)"))


def test_matrix_and_list_columns_matter_only_if_used(bring):
    frame = bring("within(veteran, {y <- Surv(time, status); notes <- as.list(age); z <- scale(age)})")
    ours = as_read("Surv(time, status) ~ z", frame, id=range(len(frame)))
    np.testing.assert_array_equal(ours["z"], bridge.evaluate("c(scale(veteran$age))"))
    for name in ("y", "notes"):
        with pytest.raises(RocsurvError, match=name):
            as_read(f"Surv(time, status) ~ {name}", frame)


def test_a_workspace_gives_its_data_frames_by_name(tmp_path):
    path = tmp_path / "workspace.RData"
    code = "a <- lung; b <- heart; n <- 1; f <- function(x) x; fit <- coxph(Surv(time, status) ~ age, a)"
    subprocess.run(
        ["Rscript", "-e", f"library(survival); {code}; save.image(commandArgs(TRUE))", path], check=True
    )
    frames = rocsurv.read_r(path)
    assert list(frames) == ["a", "b"]
    assert_same_cells(frames["b"], "heart")


def test_a_file_without_a_data_frame_or_cut_short_is_refused(tmp_path):
    path = tmp_path / "data.rds"
    bridge.evaluate("saveRDS(1:3, path)", path=str(path))
    with pytest.raises(RocsurvError, match="no data frame"):
        rocsurv.read_r(path)
    bridge.evaluate("saveRDS(lung, path)", path=str(path))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(RocsurvError, match="cut short"):
        rocsurv.read_r(path)


def test_a_raw_vector_is_named_as_the_reason(tmp_path):
    bridge.evaluate("saveRDS(data.frame(x = as.raw(1:2)), path)", path=str(tmp_path / "data.rds"))
    with pytest.raises(RocsurvError, match="holds a raw vector"):
        rocsurv.read_r(tmp_path / "data.rds")


def test_an_environment_gives_its_data_frames(tmp_path):
    saved = "list2env(list(n = 1, a = lung), parent = globalenv())"  # or the bridge's functions go with it
    bridge.evaluate(f"saveRDS({saved}, path)", path=str(tmp_path / "data.rds"))
    assert_same_cells(rocsurv.read_r(tmp_path / "data.rds"), "lung")


def heart_curves(data, **options):
    formula = "Surv(start, stop, event) ~ age + year + transplant"
    fit = rocsurv.rocForest(formula, data, control={"numTree": 5}, seed=1, **options)
    return fit.predict(data, id=options["id"]).to_numpy()


def test_rpy2s_frames_and_vectors_give_the_same_fit_under_any_conversion_rules():
    from rpy2 import robjects
    from rpy2.robjects import pandas2ri

    heart = COHORTS["heart"].data
    expected = heart_curves(heart, id="id", subset=heart["surgery"] == 0)
    frame, chosen = robjects.r("survival::heart"), robjects.r("survival::heart$surgery == 0")
    np.testing.assert_array_equal(heart_curves(frame, id=frame.rx2("id"), subset=chosen), expected)
    with (robjects.default_converter + pandas2ri.converter).context():
        np.testing.assert_array_equal(heart_curves(frame, id="id", subset=chosen), expected)


def test_rs_missing_values_survive_rpy2s_own_conversion_to_pandas():
    from rpy2 import robjects
    from rpy2.robjects import pandas2ri

    frame = robjects.r("""transform(
      survival::pbcseq, text = ifelse(spiders == 1, "yes", "no"),
      factor = factor(hepato), logical = ascites == 1
    )""")
    with (robjects.default_converter + pandas2ri.converter).context():
        converted = robjects.conversion.get_conversion().rpy2py(frame)
    for name in ("chol", "text", "factor", "logical"):
        ours = as_read(f"Surv(futime, status == 2) ~ {name}", converted)
        assert len(ours) == bridge.evaluate(f"sum(!is.na(frame${name}))", frame=frame)[0] < len(converted)

"""join_data against R's tmerge, row for row."""

import numpy as np
import pytest

from r_reference import bridge
from rocsurv import Events, Measurements
from tests.data.joining.studies import RESPONSE, joined, random_study

# One call for each test or kind, as tmerge needs of a long table.
HELPERS = """
add <- function(data, rows, name, how, delay = 0) {
    call <- list(quote(tmerge), quote(data), quote(rows), id = quote(id), options = list(delay = delay))
    call[[name]] <- how
    eval(as.call(call))
}
add_labs <- function(data, labs, delay = 0) {
    for (name in sort(unique(labs$test))) {
        rows <- labs[labs$test == name & !is.na(labs$value), ]
        data <- add(data, rows, name, quote(tdc(day, value)), delay)
        data <- add(data, rows, paste0(name, ".measured"), quote(tdc(day, day)), delay)
    }
    data
}
add_events <- function(data, events, how, ending = "", delay = 0) {
    for (name in unique(as.character(events$kind)))
        data <- add(data, events[events$kind == name, ], paste0(name, ending), how, delay)
    data
}
"""


def from_r(code, **variables):
    return bridge.from_r(bridge.evaluate(HELPERS + code, **variables))


def assert_same(found, expected):
    assert set(found) == set(expected)
    found, expected = (x.sort_values(["id", "tstart"]) for x in (found, expected))
    for name in expected:
        np.testing.assert_array_equal(found[name].to_numpy(float), expected[name].to_numpy(float), name)


@pytest.mark.parametrize("seed", range(24))
def test_random_tables_with_ties(seed):
    subjects, labs, diagnoses = random_study(seed, periods=1 + seed % 2)
    lag, count = seed % 3, seed % 4 >= 2
    how = 'quote(cumtdc(day)), ".count"' if count else "quote(tdc(day))"
    expected = from_r(
        f"""
        data <- tmerge(unique(subjects[c("id", "age")]), subjects, id = id, tstart = entry, tstop = exit)
        data <- tmerge(data, subjects, id = id, status = event(exit, status))
        data <- add_labs(data, labs, lag)
        add_events(data, diagnoses, {how}, delay = lag)
        """,
        subjects=subjects.sort_values(["id", "entry"]),
        labs=labs,
        diagnoses=diagnoses,
        lag=lag,
    )
    tables = (
        Measurements(labs, "day", by="test", lag=lag),
        Events(diagnoses, "day", by="kind", lag=lag, count=count),
    )
    assert_same(joined(RESPONSE, subjects, *tables).drop(columns="entry"), expected)


@pytest.mark.parametrize("lag", [0, 14])
def test_pbcseq(lag):
    markers = ["ascites", "edema", "bili", "chol", "albumin", "alk.phos", "platelet", "protime", "stage"]
    expected = from_r(
        f"""
        first <- pbcseq[!duplicated(pbcseq$id), ]
        data <- tmerge(first[c("id", "age")], first, id = id, status = event(futime, status))
        tmerge(data, pbcseq, id = id, {", ".join(f"{x} = tdc(day, {x})" for x in markers)},
               options = list(delay = lag))
        """,
        lag=lag,
    )
    visits = bridge.evaluate("pbcseq")
    subjects = bridge.evaluate('unique(pbcseq[c("id", "futime", "status", "age")])')
    found = joined("Surv(futime, status)", subjects, Measurements(visits, "day", markers, lag=lag))
    assert_same(found.drop(columns=[f"{name}.measured" for name in markers]), expected)


def test_jasa_from_its_dates():
    jasa = bridge.evaluate(
        'cbind(id = 1:103, jasa[c("accept.dt", "tx.date", "fu.date", "fustat", "surgery")])'
    )
    expected = from_r(
        """
        data <- tmerge(jasa[c("id", "surgery")], jasa, id = id,
                       fustat = event(pmax(as.numeric(fu.date - accept.dt), 0.5), fustat))
        tmerge(data, jasa, id = id, transplant = tdc(as.numeric(tx.date - accept.dt)))
        """,
        jasa=jasa,
    )
    response, transplant = (
        "Surv(pmax(fu.date - accept.dt, 0.5), fustat)",
        Events(jasa, "tx.date", "transplant"),
    )
    assert_same(joined(response, jasa, transplant, origin="accept.dt", unit="days"), expected)


def test_the_three_nafld_tables():
    expected = from_r("""
        data <- tmerge(nafld1[1:7], nafld1, id = id, status = event(futime, status))
        data <- add_labs(data, setNames(nafld2, c("id", "day", "test", "value")))
        add_events(data, setNames(nafld3, c("id", "day", "kind")), quote(tdc(day)))
    """)
    subjects, labs, diagnoses = map(from_r, ("nafld1", "nafld2", "nafld3"))
    tables = Measurements(labs, "days", by="test"), Events(diagnoses, "days", by="event")
    assert_same(joined("Surv(futime, status)", subjects, *tables), expected)

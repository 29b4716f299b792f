"""The AIDS-style cohort as people save it gives the same fit, or an error whose remedy does."""

import io

import pandas as pd
import pytest

from rocsurv import RocsurvWarning, datasets
from tests.data.common import fingerprint, fit, refused, warned

NAMED = "Surv(start, stop, event) ~ drug + gender + hémoglobine + prevOI + CD4 + karnofsky + infections"
COHORT = datasets.simu_aids(120, seed=1).rename(columns={"hemoglobin": "hémoglobine"})
CSV = COHORT.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CSV.split("\n", 1)
EUROPEAN = CSV.replace(",", ";").replace(".", ",")

either_formula = pytest.mark.parametrize(
    "formula", [NAMED, "Surv(start, stop, event) ~ ."], ids=["named", "dot"]
)


def read(content, **options):
    return pd.read_csv(io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options)


@pytest.fixture(scope="module")
def expected():
    return fingerprint(NAMED, COHORT, id="patient")


HARMLESS = {
    "plain": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "Windows line ends": CSV.replace("\n", "\r\n"),
    "blank lines": "\n" + CSV.replace("\n", "\n\n"),
    "all quoted": COHORT.to_csv(index=False, quoting=1),
    "padded values": f"{HEADER}\n{BODY.replace(',', ' , ')}",
    "TRUE and FALSE": COHORT.assign(event=COHORT.event.map({0: "FALSE", 1: "TRUE"})).to_csv(index=False),
    "sorted by visit": COHORT.sort_values("start").to_csv(index=False),
}


@either_formula
@pytest.mark.parametrize("content", HARMLESS.values(), ids=HARMLESS)
def test_harmless_changes(content, formula, expected):
    assert fingerprint(formula, read(content), id="patient") == expected


@either_formula
@pytest.mark.parametrize("cell", ["", " "])
def test_empty_rows_are_dropped(cell, formula, expected):
    empty = ",".join([cell] * COHORT.shape[1]) + "\n"
    data = read(f"{HEADER}\n{empty}{BODY}{empty}{empty}")
    with warned("Dropped 3 empty rows"):
        assert fingerprint(formula, data, id="patient") == expected
    with warned("Dropped 3 empty rows"):
        found = fit(formula, read(CSV), id="patient").predict(data)
    assert (found.to_numpy() == fit(formula, read(CSV), id="patient").predict().to_numpy()).all()


def test_an_empty_last_column_is_named(expected):
    data = read(CSV.replace("\n", ",\n"))
    assert fingerprint(NAMED, data, id="patient") == expected
    with pytest.warns(RocsurvWarning, match="'Unnamed: 11' is never observed"):
        fit("Surv(start, stop, event) ~ .", data, id="patient")


TITLE = "ddI/ddC trial"
MISREAD = {  # the file, how it was read, the cause, and the remedy
    "semicolons": (CSV.replace(",", ";"), {}, 'sep=";"', {"sep": ";"}),
    "tabs": (CSV.replace(",", "\t"), {}, r'sep="\\t"', {"sep": "\t"}),
    "semicolons and decimal commas": (EUROPEAN, {}, 'sep=";".*decimal=","', {"sep": ";", "decimal": ","}),
    "decimal commas": (EUROPEAN, {"sep": ";"}, 'decimal=","', {"sep": ";", "decimal": ","}),
    "quoted decimal commas": (COHORT.to_csv(index=False, decimal=","), {}, 'decimal=","', {"decimal": ","}),
    "title": (f"{TITLE}\n{CSV}", {}, "skiprows=1", {"skiprows": 1}),
    "title with commas": (f"{TITLE}{',' * 10}\n{',' * 10}\n{CSV}", {}, "skiprows=2", {"skiprows": 2}),
    "title and blank line": (f"{TITLE}\n\n{CSV}", {}, "skiprows=1, plus one for each blank", {"skiprows": 2}),
    "Excel's sep line": (f"sep=,\n{CSV}", {}, "skiprows=1", {"skiprows": 1}),
    "spaces after commas": (CSV.replace(",", ", "), {}, "padded with spaces", {"skipinitialspace": True}),
}


@either_formula
@pytest.mark.parametrize(("content", "options", "cause", "remedy"), MISREAD.values(), ids=MISREAD)
def test_a_misread_file_is_refused_with_a_remedy_that_works(
    content, options, cause, remedy, formula, expected
):
    with refused(cause):
        fit(formula, read(content, **options), id="patient")
    with refused(cause):
        fit(formula, COHORT, id="patient").predict(read(content, **options))
    assert fingerprint(formula, read(content, **remedy), id="patient") == expected


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (HEADER.upper(), "'PATIENT'.*case"),
        (HEADER.lower(), "'prevoi'.*case"),
        (HEADER.title(), "'Patient'.*case"),
        (HEADER.replace(",", " ,"), "padded with spaces"),
        (HEADER.replace("CD4", "CD4\u00a0"), "padded with spaces"),
        (HEADER.replace("é", "e\u0301"), "accents are stored differently"),
        (HEADER.encode().decode("latin-1"), "wrong encoding"),
        ("ï»¿" + HEADER, "byte-order mark"),
    ],
)
def test_a_changed_header_is_named(header, cause):
    data = read(f"{header}\n{BODY}")
    with refused(cause):
        fit(NAMED, data, id="patient")
    with refused(cause):
        fit(NAMED, COHORT, id="patient").predict(data)


def test_latin_1_stops_pandas_itself_and_then_fits(expected):
    content = CSV.replace("female", "féminin").encode("latin-1")
    with pytest.raises(UnicodeDecodeError):
        read(content)
    assert fingerprint(NAMED, read(content, encoding="latin-1"), id="patient") == expected


def test_a_header_repeated_in_the_file_is_shown():
    with refused("must hold numbers, but has the text 'event'"):
        fit(NAMED, read(f"{CSV}{HEADER}\n"), id="patient")

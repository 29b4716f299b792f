"""The quick way through a long text file gives what reading cell by cell gives."""

import random

import pandas as pd
import pytest

from rocsurv import RocsurvError
from rocsurv.data.files.columns import layout, values

ODD_CELLS = [
    *["", "NA", ".", "n/a", "007", "-007", "0", "-0", "1.10", "1.1", "1.250", "0.250", "1,250", "0,5", "5."],
    *[
        "1e5",
        "1E-3",
        "1e999",
        "inf",
        "9" * 16,
        "9" * 40,
        " 4",
        "  07",
        "4 ",
        "<5",
        "-99",
        "-99.0",
        "1_0",
        "１２",
        "é",
    ],
    *['"7"', '""', '"a,b"', '"a\nb"', '"a""b"', 'a"b', ' "a"', '"a" ', "\r", "#DIV/0!", "2020-01-31", "TRUE"],
]
OPTIONS = [
    {"na_values": [-99, "n/a", 1.25]},
    {"decimal": ","},
    {"decimal": "."},
    {"text": "x0"},
    {"skiprows": [205]},
]


def random_file(rng):
    sep, mark, width = rng.choice(",,;\t "), rng.choice("...,"), rng.randint(1, 4)
    kinds = [
        lambda: repr(rng.gauss(0, 1)),
        lambda: f"{rng.uniform(1, 99):.3f}",
        lambda: str(round(rng.gauss(0, 9), 1)),
        lambda: f"{rng.gauss(0, 9):.3e}",
        lambda: str(rng.randrange(-5, 50)),
        lambda: rng.choice(["a", '"b c"', "Zürich"]),
    ]
    draws, names = rng.choices(kinds, k=width), [f"x{n}" for n in range(width)]
    rows = [[draw().replace(".", "." if sep == "," else mark) for draw in draws] for _ in range(230)]
    for _ in range(rng.choice([0, 1, 1, 3])):
        rng.choice(rng.choice([rows, rows[200:]]))[rng.randrange(width)] = rng.choice(ODD_CELLS)
    if rng.random() < 0.25:
        odd_row = rng.choice(
            [[], [""] * width, ['""'] * width, names, ["Total", *"1" * (width - 1)], ["-"] * width]
        )
        rows.insert(rng.choice([0, 9, 215, 230]), odd_row)
    end = rng.choice(["\n", "\r\n"])
    lines = rng.choice([[], [], ["Study", ""]]) + [sep.join(row) for row in [names, *rows]]
    return end.join(lines) + end * rng.choice([0, 1, 1, 3])


def compare(seed, read, report, monkeypatch):
    rng = random.Random(seed)
    content, options, outcomes = random_file(rng), rng.choice([{}] * 5 + OPTIONS), []
    for is_quick in (True, False):
        with monkeypatch.context() as patch:
            if not is_quick:
                patch.setattr(layout, "byte_columns", lambda *arguments: None)
            try:
                outcomes.append((read(content, **options), report()))
            except RocsurvError as error:
                outcomes.append((pd.DataFrame(), str(error)))
    pd.testing.assert_frame_equal(outcomes[0][0], outcomes[1][0], check_exact=True, obj=f"seed {seed}")
    assert outcomes[0][1] == outcomes[1][1], seed


def test_both_ways_give_the_same_frame_account_and_error(read, report, monkeypatch):
    for seed in range(100):
        compare(seed, read, report, monkeypatch)


@pytest.mark.parametrize(("sep", "mark", "end"), [(",", ".", "\n"), (";", ",", "\r\n")])
def test_plain_numbers_are_exact_and_few_are_read_one_by_one(read, monkeypatch, sep, mark, end):
    rng, seen, tidy = random.Random(0), [], values.tidy
    given = pd.DataFrame({"dose": [rng.gauss(0, 1) for _ in range(2000)] + [None], "id": range(2001)})
    monkeypatch.setattr(values, "tidy", lambda cell: seen.append(cell) or tidy(cell))
    frame = read(given.to_csv(index=False, sep=sep, decimal=mark, lineterminator=end, na_rep="NA"))
    pd.testing.assert_frame_equal(frame, given, check_exact=True)
    assert len(seen) < 100

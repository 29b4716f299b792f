"""Random files must give read_data a result or a RocsurvError, and never any other exception.

Each case writes a random table in a random dialect. If the file is left whole, it must be read back
exactly, or be refused. Otherwise it is damaged, or read with random arguments.

python -m r_reference.fuzz_files --minutes 10
python -m r_reference.fuzz_files --case 1234   # one case again, with its traceback
python -m r_reference.fuzz_files --speed       # the time for long files, beside that of pandas.read_csv
"""

import argparse
import bz2
import csv
import datetime
import gzip
import io
import itertools
import lzma
import random
import sys
import tempfile
import time
import timeit
import traceback
import warnings
import zipfile
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd

from rocsurv import RocsurvError, RocsurvWarning, read_data

SLOW_SECONDS = 5.0
Table = dict[str, list[Any]]

_NAMES = ["id", "time", "status", "âge", "CD4 count", "bili (mg/dl)", "a,b", "x;y", "ph.ecog", "site"]
_LABELS = ["male", "Zürich", "a b", "Bern, Insel", 'say "no"', "x;y", "two\nlines", "Na", "T1"]
_DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%b %d, %Y", "%Y/%m/%d", "%d-%b-%Y"]
_DEBRIS = [
    *[
        '"',
        '""',
        '\\"',
        ",",
        ";",
        "\t",
        "|",
        " ",
        "\n",
        "\r",
        "\r\n",
        "\0",
        "\ufeff",
        "\xa0",
        "\x1a",
        "sep=;\n",
    ],
    *[
        "NA",
        ".",
        "-",
        "#DIV/0!",
        "TRUE",
        "inf",
        "1e999",
        "1,234",
        "1.234",
        "007",
        "9" * 400,
        "−1",
        "１２",
        "٣",
    ],
    *[
        "31/02/2020",
        "03/04/05",
        "0000-00-00",
        "9999-12-31",
        "1 Jan 20",
        " 25:61",
        "T23:59:59+99:99",
        " 0:00 pm",
    ],
    *["Total", "<5", "(1)", "ſep", "İnf", "²", "\u2028", "\x85"],
]
_ARGUMENTS: dict[str, list[Any]] = {
    "table": ["Sheet", "a.csv", "", 0],
    "sep": [",", ";", "\t", " ", "|", "a", "\\", "é", "\ud800", "", ",,", '"', 1],
    "decimal": [".", ",", ";", []],
    "encoding": ["utf-8", "latin-1", "utf-16", "utf-7", "cp932", "idna", "unicode_escape", "hex", "x", "\0"],
    "skiprows": [0, 1, 2, 10**30, -1, [0], [1, 3], range(5), [], 1.5, "1", True],
    "na_values": [-99, "NA", [0, 1, "male"], {"id": 1}, {"none": []}, {1: 2}, [None], 10**400, float("nan")],
    "dates": ["dmy", "mdy", "ymd", "ydm", 1],
    "text": ["id", _NAMES[:2], [], [1]],
    "labels": [True, False, 0],
}


def _random_column(rng: random.Random, rows: int) -> list[Any]:
    first_day, digits, span = datetime.datetime(2019, 1, 1), rng.randint(1, 4), rng.choice([5, 900])
    draw = rng.choice(
        [
            lambda: rng.randrange(rng.choice([2, 100, 5000])),
            lambda: round(rng.gauss(0, rng.choice([1, 2000])), digits),
            lambda: first_day + datetime.timedelta(rng.randrange(span)),
            lambda: f"{rng.randrange(100):03d}",
            lambda: rng.choice(_LABELS),
            lambda: rng.random() < 0.5,
        ]
    )
    missing = rng.choice([0, 0, 0.2])
    return [None if rng.random() < missing else draw() for _ in range(rows)]


def random_table(rng: random.Random) -> Table:
    """The first column is never missing, so that no row is empty."""
    rows = rng.choice([1, 2, 3, 8, 30, 30, 250])
    names = rng.sample(_NAMES, rng.randint(1, 6))
    return {"key": list(range(1, rows + 1))} | {name: _random_column(rng, rows) for name in names}


def _rows(rng: random.Random, table: Table, spell: Any) -> list[list[Any]]:
    rows = [list(table), *([spell(cell) for cell in row] for row in zip(*table.values(), strict=True))]
    if rng.random() < 0.2:
        rows.insert(rng.randint(1, len(rows)), rng.choice([[], [""] * len(table)]))
    if rng.random() < 0.2:
        rows[:0] = [["Trial export", *[""] * rng.choice([0, len(table) - 1])], []][: rng.randint(1, 2)]
    return rows


def as_text(rng: random.Random, table: Table) -> bytes:
    sep, mark = rng.choice(",,;;\t| "), rng.choice("..,")
    date, missing = rng.choice(_DATES), rng.choice(["NA"] + [""] * (sep != " "))

    def spell(cell: Any) -> str:
        if isinstance(cell, datetime.datetime):
            return cell.strftime(date)
        return missing if cell is None else str(cell).replace(".", mark if isinstance(cell, float) else ".")

    text, rows = io.StringIO(), _rows(rng, table, spell)
    quoting: Any = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=sep, quoting=quoting, lineterminator=rng.choice(["\n", "\r\n"]))
    # Between spaces, the words of a title could as well be names.
    writer.writerows(row for row in rows if sep != " " or (len(row) == len(table) and all(row)))
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def as_workbook(rng: random.Random, table: Table, damaged: bool) -> bytes:
    workbook, content = openpyxl.Workbook(), io.BytesIO()
    odd = [*(x for x in _DEBRIS if x.isprintable()), "=1/0", 1e308, datetime.time(1), datetime.timedelta(2)]
    for row in _rows(rng, table, lambda cell: cell):
        workbook.active.append([rng.choice(odd) if damaged and rng.random() < 0.1 else x for x in row])
    if damaged and rng.random() < 0.3:
        workbook.active.merge_cells(rng.choice(["A1:A3", "B2:B900", "A1:C1", "Z5:Z6"]))
    workbook.save(content)
    return content.getvalue()


def _damage(rng: random.Random, content: bytes) -> bytes:
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        at = rng.randint(0, min(len(content), rng.choice([60, 10**6])))
        piece = rng.choice(
            [rng.choice(_DEBRIS).encode()] * 4 + [b"", rng.randbytes(2), content[at : at + 30]]
        )
        end = len(content) if rng.random() < 0.03 else at + rng.randrange(4)
        content = content[:at] + piece * rng.choice([1] * 30 + [3000]) + content[end:]
    return content


def _packed(rng: random.Random, content: bytes) -> bytes:
    if rng.random() < 0.7:
        return rng.choice(
            [gzip.compress(content, mtime=0), bz2.compress(content), lzma.compress(content, preset=0)]
        )
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr(zipfile.ZipInfo("a.csv"), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def file_case(seed: int, path: Path) -> str:
    rng = random.Random(seed)
    table, damaged, is_workbook = random_table(rng), rng.random() < 0.6, rng.random() < 0.05
    content = as_workbook(rng, table, damaged) if is_workbook else as_text(rng, table)
    content = _damage(rng, content) if damaged and not is_workbook else content
    if rng.random() < 0.1:
        content = _packed(rng, content)
        content = _damage(rng, content) if damaged and not is_workbook and rng.random() < 0.3 else content
    path.write_bytes(content)
    chosen = rng.sample(list(_ARGUMENTS), rng.choice([0, 0, 1, 2]) if damaged else 0)
    try:
        frame = read_data(path, quiet=True, **{name: rng.choice(_ARGUMENTS[name]) for name in chosen})
    except RocsurvError:
        return "damaged, refused" if damaged else "whole, refused"
    if damaged:
        return "damaged, read"
    found = {name: [None if pd.isna(cell) else cell for cell in column] for name, column in frame.items()}
    assert found == table, f"read as {found}, not {table}"
    return "whole, read exactly"


def outcome(seed: int, folder: Path) -> str:
    """Any exception but a RocsurvError is raised, a stray NumPy or pandas warning too."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", RocsurvWarning)
        return file_case(seed, folder / "case")


def _run(seeds: Any, folder: Path) -> Counter[str]:
    counts: Counter[str] = Counter()
    for seed in seeds:
        began, detail = time.process_time(), ""
        try:
            result = outcome(seed, folder)
        except Exception as error:
            last = [x for x in traceback.extract_tb(error.__traceback__) if "/lib/" not in x.filename][-1]
            result = f"FAULT {type(error).__name__} at {last.filename}:{last.lineno}"
            detail = ascii(str(error)[:200])
        if time.process_time() - began > SLOW_SECONDS:
            result = "FAULT slow"
        if result.startswith("FAULT") and counts[result] < 3:
            print(f"case {seed}: {result} {detail}", flush=True)
        counts[result] += 1
    return counts


def time_long_files(path: Path) -> None:
    """Print the least of three times, in CPU-seconds, for tables of 100,000 rows and 20 columns."""
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(size=(100_000, 20))).add_prefix("x")
    mixed = numbers.round(3).mask(rng.random(numbers.shape) < 0.1)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=len(mixed)), "D")
    mixed = mixed.assign(x0=mixed.index, x1=rng.choice(["Bern, Insel", "Basel"], len(mixed)), x2=days)
    cases: dict[str, tuple[pd.DataFrame, dict[str, Any]]] = {
        "all digits": (numbers, {}),
        "six decimals": (numbers.round(6), {}),
        "three decimals": (numbers.round(3), {}),
        "whole numbers": ((numbers * 30).astype(int), {}),
        "labels, dates and gaps": (mixed, {}),
        "decimal commas": (numbers.round(3), {"sep": ";", "decimal": ","}),
    }
    for name, (frame, dialect) in cases.items():
        frame.to_csv(path, index=False, **dialect)
        ours, theirs = (
            min(timeit.repeat(read, timer=time.process_time, repeat=3, number=1))
            for read in (
                partial(read_data, path, quiet=True, **dialect),
                partial(pd.read_csv, path, **dialect),
            )
        )
        print(f"{name}: {ours:.2f} s, or {ours / theirs:.1f} times pandas.read_csv")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=10, help="by the clock")
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    parser.add_argument("--case", type=int)
    parser.add_argument("--speed", action="store_true")
    options = parser.parse_args()
    deadline = time.monotonic() + 60 * options.minutes
    with tempfile.TemporaryDirectory() as folder:
        if options.speed:
            time_long_files(Path(folder) / "long.csv")
            return 0
        if options.case is not None:
            print(outcome(options.case, Path(folder)))
            return 0
        seeds = itertools.takewhile(lambda _: time.monotonic() < deadline, itertools.count(options.first))
        counts = _run(seeds, Path(folder))
    print(f"{counts.total():,} cases in {time.process_time():.0f} CPU-seconds:", dict(counts))
    return int(any(result.startswith("FAULT") for result in counts))


if __name__ == "__main__":
    sys.exit(main())

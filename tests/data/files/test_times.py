"""Dates and durations in the files that declare them. The stored numbers follow each program's manual."""

import datetime
import io

import openpyxl
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest
from pyreadstat import write_dta, write_sav, write_xport

from rocsurv import read_data
from tests.data.common import warned
from tests.data.files.made import cells

DAY, DAYS_FROM_1960 = datetime.datetime(2020, 1, 1), 21915
SPSS_DAY = (DAY - datetime.datetime(1582, 10, 14)).total_seconds()
HOURS = [datetime.timedelta(hours=n) for n in (5, 30, 49, -2)]
FAR = [datetime.datetime(9999, 12, 31), datetime.datetime(1, 1, 1), DAY]


@pytest.fixture
def formatted(tmp_path):
    def formatted(write, formats, stored, **options):
        frame = pd.DataFrame({f"x{n}": [*stored, None] for n in range(len(formats.split()))}, dtype=float)
        write(
            frame.assign(n=1), tmp_path / "a", variable_format=dict(zip(frame, formats.split(), strict=True))
        )
        return list(cells(read_data(tmp_path / "a", **options).drop(columns="n")).values())

    return formatted


@pytest.mark.parametrize(
    ("write", "formats", "stored", "expected"),
    [
        (write_dta, "%td %tdDD/NN/CCYY %-tdMon_YY %d %dD_m_Y %-d", [DAYS_FROM_1960], [DAY]),
        (write_dta, "%tc %tcDDmonCCYY_HH:MM %tcHH:MM", [DAYS_FROM_1960 * 864e5], [DAY]),
        (write_dta, "%tC %tCCCYY", [DAYS_FROM_1960 * 864e5 + 27_000], [DAY]),
        (write_dta, "%tw", [60 * 52, 60 * 52 + 51], [DAY, datetime.datetime(2020, 12, 23)]),
        (write_dta, "%tm %tmCCYY-NN", [720, -1], [DAY, datetime.datetime(1959, 12, 1)]),
        (write_dta, "%tq", [241], [DAY.replace(month=4)]),
        (write_dta, "%th", [121], [DAY.replace(month=7)]),
        (write_dta, "%ty", [2020], [DAY]),
        (write_dta, "%td", [(day - DAY).days + DAYS_FROM_1960 for day in FAR], FAR),
        (write_dta, "%tcHH:MM %tcHH:MM:SS.sss", [x.total_seconds() * 1000 for x in HOURS], HOURS),
        (write_dta, "%9.0g %tg %8.2f", [3], [3]),
        (
            write_xport,
            "MONYY7. yymmdd10. YYQ6. WORDDATE. E8601DA. DDMMYYP10. YEAR4.",
            [DAYS_FROM_1960],
            [DAY],
        ),
        (write_xport, "NLDATE20. JULIAN7. EURDFDE9. WEEKDATX. MMYYS7. YYMON7.", [DAYS_FROM_1960], [DAY]),
        (
            write_xport,
            "DATETIME20. DTDATE9. E8601DZ. E8601DN. NLDATM30. TOD8.",
            [DAYS_FROM_1960 * 86400],
            [DAY],
        ),
        (
            write_xport,
            "TIME8. HHMM5. MMSS8. HOUR4.1 E8601TM. TOD8.",
            [x.total_seconds() for x in HOURS],
            HOURS,
        ),
        (write_xport, "BEST12. DAYSF. MONTHFMT. 8.2", [3], [3]),
        (write_sav, "MOYR8 QYR8 WKYR10 DATE11 SDATE10 JDATE7 YMDHMS19 DATETIME23.2", [SPSS_DAY], [DAY]),
        (write_sav, "TIME8 DTIME11 MTIME8 TIME11.2", [x.total_seconds() for x in HOURS], HOURS),
        (write_sav, "WKDAY3 MONTH3 F8.2", [3], [3]),
    ],
)
def test_a_format_says_what_its_numbers_count(formatted, write, formats, stored, expected):
    assert formatted(write, formats, stored) == [[*expected, None]] * len(formats.split())


def test_what_cannot_become_a_date_is_pointed_out(formatted):
    with warned("x0: 1e.30 read as missing"):
        assert formatted(write_dta, "%td", [DAYS_FROM_1960, 1e30], quiet=True) == [[DAY, None, None]]
    with warned("x0: kept as numbers.*business calendar"):
        assert formatted(write_dta, "%tbward", [3], quiet=True) == [[3, None]]


def test_a_date_that_spss_declares_missing(tmp_path):
    declared = {"missing_ranges": {"x": [-9]}, "variable_value_labels": {"x": {-9: "unknown"}}}
    write_sav(pd.DataFrame({"x": [SPSS_DAY, -9]}), tmp_path / "a", variable_format={"x": "MOYR8"}, **declared)
    assert cells(read_data(tmp_path / "a")) == {"x": [DAY, None]}


def sheet_of(shown_as, days):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["id", "stay"])
    for n, cell in enumerate(days, 2):
        book.active.append([n, cell])
        book.active.cell(n, 2).number_format = shown_as
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize("shown_as", ["[h]:mm", "[mm]:ss", "[h]:mm:ss", "h:mm"])
def test_durations_in_a_sheet(read, shown_as):
    frame = read(sheet_of(shown_as, [5 / 24, 30 / 24, 49 / 24, 1, 70, None, "n/a"]))
    assert cells(frame)["stay"] == [*HOURS[:3], datetime.timedelta(1), datetime.timedelta(70), None, None]
    assert frame.stay.dtype.kind == "m"


def test_a_word_among_durations_is_named_and_its_remedy_works(read):
    content = sheet_of("[h]:mm", [5 / 24, 30 / 24, "lost"])
    with warned("among its durations it has 'lost'.*na_values="):
        assert read(content, quiet=True).stay.tolist() == ["5 hours", "30 hours", "lost"]
    assert cells(read(content, na_values=["lost", -9]))["stay"] == [*HOURS[:2], None]


@pytest.mark.parametrize("store_schema", [True, False])
def test_far_dates_in_parquet(tmp_path, store_schema):
    table = pyarrow.table({"x": [*FAR, None], "day": [*(x.date() for x in FAR), None]})
    options = {"use_deprecated_int96_timestamps": True, "store_schema": store_schema}
    pyarrow.parquet.write_table(table, tmp_path / "a", **options)
    assert cells(read_data(tmp_path / "a")) == {"x": [*FAR, None], "day": [*FAR, None]}


def test_a_databases_infinite_date_is_missing_with_a_warning(tmp_path):
    days = pyarrow.array([2**31 - 1, 1 - 2**31, 18262, None], pyarrow.date32())
    pyarrow.parquet.write_table(pyarrow.table({"x": days}), tmp_path / "a")
    with warned("x: 2 dates beyond the years 1 to 9999"):
        assert cells(read_data(tmp_path / "a", quiet=True)) == {"x": [None, None, DAY, None]}

"""Numbers, dates, missing values and ids, as people write them."""

import datetime

import pandas as pd
import pytest

from rocsurv.data.files.columns.cells import is_na_mark
from rocsurv.data.formula.vectors import MISSING_MARKS
from tests.data.common import refused, warned
from tests.data.files.made import cells


def tabbed(**columns):
    rows = zip(range(1, 1000), *columns.values(), strict=False)
    return "\n".join("\t".join(map(str, row)) for row in [["n", *columns], *rows])


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["1,234.5", "12"], [1234.5, 12]),
        (["1.234,5", "1.000"], [1234.5, 1000]),
        (["1\u202f234,5", "0,5"], [1234.5, 0.5]),
        (["1'234.5", "１２"], [1234.5, 12]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1e+05", "-Inf", "1.5E-3", "+.5"], [100000, float("-inf"), 0.0015, 0.5]),
        (["0.30000000000000004", "1e-320"], [0.1 + 0.2, 1e-320]),
        (["1", "n/a", "#DIV/0!", ".a", "-"], [1, None, None, None, None]),
        (["TRUE", "false", "NA"], [True, False, None]),
        (["F", "F"], ["F", "F"]),
        (["007", "12", "NA"], ["007", "12", None]),
        (["12345678901234567", "12345678901234568"], ["12345678901234567", "12345678901234568"]),
        (["Na", "K", "-", "None", "NA"], ["Na", "K", "-", "None", None]),
        (["1,5", "<0,5", "2.000,5"], ["1.5", "<0,5", "2000.5"]),
        (["2020-01-31", "2020-02-30", "2020-03-01"], ["2020-01-31", "2020-02-30", "2020-03-01"]),
        (["1001-01-01", "1001-01-02"], ["1001-01-01", "1001-01-02"]),
    ],
)
def test_a_column(read, written, expected):
    assert cells(read(tabbed(x=written)))["x"] == expected


def test_every_mark_that_a_fit_would_point_out_is_known():
    assert all(map(is_na_mark, MISSING_MARKS))


@pytest.mark.parametrize(("cell", "point", "comma"), [("1,250", 1250, 1.25), ("1.250", 1.25, 1250)])
def test_three_digits_after_a_mark_need_other_evidence(read, cell, point, comma):
    with refused(f"'{cell}' in 'x' may have decimals or thousands.*decimal="):
        read(tabbed(x=[cell]))
    for mark, value in ((".", point), (",", comma)):
        assert read(tabbed(x=[cell]), decimal=mark, quiet=True).x[0] == value
        assert read(tabbed(x=[cell], y=[f"0{mark}5"])).x[0] == value


def test_a_comma_separated_file_has_decimal_points(read):
    assert read("n,x\n1,1.250\n", quiet=True).x[0] == 1.25


def test_both_decimal_marks_are_refused(read):
    content = tabbed(icd=["250.1"], x=["1,5"])
    with refused("points .'250.1' in 'icd'. and decimal commas .'1,5' in 'x'"):
        read(content)
    assert cells(read(content, decimal=",")) == {"n": [1], "icd": ["250.1"], "x": [1.5]}


@pytest.mark.parametrize(
    ("written", "message", "remedy", "expected"),
    [
        (["1.1", "1.10"], "'1.1', '1.10' were read as one number", {"text": "x"}, ["1.1", "1.10"]),
        (["NA", "EU"], "'NA' read as missing.*text=", {"text": ["x"]}, ["NA", "EU"]),
        (["1", "2", "lost"], "among its numbers it has 'lost'", {"na_values": "lost"}, [1, 2, None]),
        ([*range(11), "-99.0"], "-99 was kept as a number", {"na_values": [-99]}, [*range(11), None]),
        ([*range(11), 999], "999 was kept", {"na_values": {"x": 999}}, [*range(11), None]),
    ],
)
def test_a_doubt_is_a_warning_with_a_remedy_that_works(read, written, message, remedy, expected):
    with warned(f"x: .*{message}"):
        read(tabbed(x=written), quiet=True)
    assert cells(read(tabbed(x=written), quiet=True, **remedy))["x"] == expected


def test_codes_by_column_leave_the_others(read):
    assert cells(read(tabbed(x=[2, 1]), na_values={"x": [1]})) == {"n": [1, 2], "x": [2, None]}


def test_a_total_without_a_label_is_pointed_out(read):
    with warned("x, y: the last row is the sum"):
        read(tabbed(x=[*range(10), 45], y=[1.5] * 10 + [15]), quiet=True)


@pytest.mark.parametrize(
    "spelling",
    [
        *["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m/%d/%y", "%d%b%Y"],
        *["%d-%b-%y", "%d %B %Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%S", "%d%b%Y:%H:%M:%S", "%m/%d/%Y %I:%M %p"],
    ],
)
def test_date_spellings(read, spelling):
    dates = [datetime.datetime(2020, 1, 31, 0, 5), datetime.datetime(1995, 3, 4, 12, 30)]
    expected = [x if "%M" in spelling else x.replace(hour=0, minute=0) for x in dates]
    frame = read(tabbed(x=[*(x.strftime(spelling) for x in dates), "NA"]))
    assert cells(frame)["x"] == [*expected, None] and frame.x.dtype.kind == "M"


def test_the_order_of_a_date_comes_from_the_file_or_the_caller(read):
    content = tabbed(x=["03/04/2020", "05/05/2020"])
    with refused("'x', such as '03/04/2020'.*dates=\"dmy\".*dates=\"mdy\""):
        read(content)
    assert read(content, dates="dmy", quiet=True).x[0] == pd.Timestamp("2020-04-03")
    assert read(content, dates="mdy", quiet=True).x[0] == pd.Timestamp("2020-03-04")
    assert read(content, text="x", quiet=True).x[0] == "03/04/2020"
    with warned("x, y: dates, read as month, day, year"):
        assert read(tabbed(x=["03/04/2020"], y=["01/31/2020"]), quiet=True).x[0].month == 3


@pytest.mark.parametrize(
    ("written", "options", "message"),
    [
        (["31/01/2020", "30/01/2020", "01/29/2020"], {}, "not all in the order day.*'01/29/2020'"),
        (["31/01/2020"], {"dates": "mdy"}, "not all in the order month"),
        (["31/01/20", "24/02/19"], {}, 'dates="dmy".*dates="ymd"'),
        (["31/01/2020", "2020-03-04"], {}, "swapped day and month"),
    ],
)
def test_dates_in_doubt_are_refused(read, written, options, message):
    with refused(message):
        read(tabbed(x=written), **options)


def test_a_birth_in_two_digits_is_not_put_in_the_future(read):
    with warned("two digits were read as 1966 to 2005"):
        assert read(tabbed(x=["15JAN66", "15JAN05"]), quiet=True).x.dt.year.tolist() == [1966, 2005]


def test_zones_become_utc(read):
    frame = read(tabbed(x=["2020-01-31T23:30:00-05:30", "2020-02-01 05:00Z"]), quiet=True)
    assert frame.x.tolist() == [pd.Timestamp("2020-02-01 05:00")] * 2


@pytest.mark.parametrize("group", [" ", "\xa0", "\u202f", "'", "’"])
def test_whole_numbers_that_all_have_thousands_are_numbers(read, group):
    assert read(tabbed(x=[f"246{group}400", f"1{group}292{group}600"])).x.tolist() == [246400, 1292600]


@pytest.mark.parametrize("spelling", ["{}%", "{} %", "({})", "2,{},400"])
def test_a_column_of_near_numbers_is_pointed_out(read, spelling):
    cells = [spelling.format(n) for n in range(20, 40)]
    with warned("x: kept as text"):
        assert read(tabbed(x=cells), quiet=True).x.tolist() == cells
    assert read(tabbed(x=["<40", ">60"]), quiet=True).x.tolist() == ["<40", ">60"]

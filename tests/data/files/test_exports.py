"""Files as registries and databases hand them out, and the advice for those that are in doubt."""

import ast
import re

import openpyxl
import pandas as pd
import pytest

from rocsurv import RocsurvError, read_data
from tests.data.common import refused, warned
from tests.data.files.made import cells, workbook, zipped

NAMES, BODY = "ID\tMONTHS\tSTATUS\n", "P1\t4.5\tDead\nP2\t12\tAlive\nP3\t7\tDead\nP4\t9\tAlive\n"
EXPECTED = {"ID": ["P1", "P2", "P3", "P4"], "MONTHS": [4.5, 12, 7, 9], "STATUS": ["Dead", "Alive"] * 2}
PORTAL = (
    "#Patient\tSurvival\tStatus\n#Its id\tMonths, in all\tAt the end\n#STRING\tNUMBER\tSTRING\n#1\t1\t1\n"
)
TCGA = "barcode\tmonths_to\tvital\nCDE_ID:2003301\tCDE_ID:\tCDE_ID:5\n"
SURVEY = 'Who?\tHow long?\tAlive?\n{"ImportId":"a"}\t{"ImportId":"b"}\t{"ImportId":"c"}\n'


@pytest.mark.parametrize("top", [PORTAL + NAMES, NAMES + TCGA, NAMES + SURVEY, f"Study\n\n{NAMES}{TCGA}"])
def test_rows_that_describe_the_columns_are_skipped_aloud(read, top):
    with warned("Skipped"):
        assert cells(read(top + BODY, quiet=True)) == EXPECTED
    assert read(top + re.sub(r"\t[\d.]+", "\tx", BODY)).ID.tolist() == EXPECTED["ID"]


def test_a_header_may_itself_start_with_a_hash(read):
    assert list(read(f"# Study\n# of 2020\n#{NAMES}{BODY}")) == ["#ID", "MONTHS", "STATUS"]


def test_the_marks_of_the_cancer_genome_atlas(read):
    more = "P5\t[Not Available]\t[Not Available]\nP6\t[Not Applicable]\t[Discrepancy]\nP7\t'--\t'--\n"
    frame = read(NAMES + TCGA + BODY + more)
    assert cells(frame[:4]) == EXPECTED and frame[["MONTHS", "STATUS"]][4:].isna().all(axis=None)


def advice(read, content, **options):
    with pytest.raises(RocsurvError) as caught:
        read(content, **options)
    return [ast.literal_eval(x) for x in re.findall(r"skiprows=(\d+|\[[\d, ]+\])", str(caught.value))]


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("title", ["", "Study\n\n"])
def test_each_remedy_for_several_headers_works(read, title, count):
    content = title + NAMES + "".join(f"{x}a\t{x}b\t{x}c\n" for x in "uvw"[:count]) + BODY * 3
    first, last, as_data = (read(content, skiprows=rows) for rows in advice(read, content))
    assert cells(first[:4]) == EXPECTED and last.shape == (12, 3) and as_data.shape == (12 + count, 3)
    assert last.columns[0] == "uvw"[count - 1] + "a"


@pytest.mark.parametrize(("top", "given"), [(NAMES + "u\tv\tw\n", [1]), ("u\tv\tw\n" + NAMES, 1)])
def test_the_remedy_for_ragged_rows_lists_all_and_keeps_what_was_given(read, top, given):
    content = top + BODY.replace("P2", "P8\t1\nP2").replace("P4", "P9\t1\ta\tb\nP4") + BODY * 3
    (rows,) = advice(read, content, skiprows=given)
    assert cells(read(content, skiprows=rows)[:4]) == EXPECTED


def test_no_sheet_is_offered_where_table_has_chosen_the_file(read):
    content = zipped({"a.csv": "x", "b.xlsx": workbook(c=[["a", "b"], [1, 2]], d=[["a", "b"], [1, 2]])})
    with refused("several sheets: 'c', 'd'. Unpack"):
        read(content, table="b.xlsx")


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_name(read, saved, report, tmp_path, state):
    with saved(workbook(data=[["a", "b"], [1, 2]], lists=[["c", "d"], [3, 4]])).open("rb") as file:
        book = openpyxl.load_workbook(file)
    book["lists"].sheet_state = state
    book.save(tmp_path / "a.xlsx")
    assert cells(read_data(tmp_path / "a.xlsx")) == {"a": [1], "b": [2]} and "hidden" in report()
    assert cells(read_data(tmp_path / "a.xlsx", table="lists")) == {"c": [3], "d": [4]}


@pytest.mark.parametrize(
    ("encoding", "site"),
    [
        *[
            (name, "Zürich")
            for name in ("latin-1", "latin_1", "L1", "windows_1252", "mac_roman", "utf_8_sig")
        ],
        *[("iso8859_2", "Łódź"), ("euc_jp", "東京"), ("koi8_r", "Москва")],
    ],
)
def test_pythons_names_for_encodings_serve_for_stata(read, tmp_path, encoding, site):
    written = site.encode(encoding.removesuffix("_sig"))
    pd.DataFrame({"site": ["Q" * len(written)]}).to_stata(tmp_path / "a", write_index=False)
    content = (tmp_path / "a").read_bytes().replace(b"Q" * len(written), written)
    assert read(content, encoding=encoding).site[0] == site


def test_a_stata_file_in_unicode_is_not_garbled_by_an_encoding(tmp_path):
    pd.DataFrame({"site": ["Zürich"]}).to_stata(tmp_path / "a", write_index=False, version=118)
    assert read_data(tmp_path / "a", encoding="latin-1").site[0] == "Zürich"


def test_a_folder_of_partitioned_parquet(tmp_path):
    given = {"id": [1, 2, 3], "x": ["a", None, "c"], "year": [9, 10, 10], "site": ["007", "a/b", None]}
    pd.DataFrame(given).to_parquet(tmp_path / "a", partition_cols=["year", "site"])
    (tmp_path / "a" / "_SUCCESS").touch()
    assert cells(read_data(tmp_path / "a", quiet=True).sort_values("id")) == given
    assert read_data(tmp_path / "a", text="year", na_values={"site": "a/b"}).site.count() == 1


def test_a_folder_that_is_not_one_table_is_refused(tmp_path):
    pd.DataFrame({"id": [1]}).to_parquet(tmp_path / "patients.parquet")
    pd.DataFrame({"id": [1], "x": [2]}).to_parquet(tmp_path / "labs.parquet")
    with refused("'labs.parquet' and 'patients.parquet' have different columns"):
        read_data(tmp_path)
    (tmp_path / "labs.parquet").write_text("id\n1\n")
    with refused("'labs.parquet' is not Parquet"):
        read_data(tmp_path)
    (tmp_path / "_delta_log").mkdir()
    with refused("Delta"):
        read_data(tmp_path)

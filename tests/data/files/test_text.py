"""Encodings, separators and layouts of delimited text."""

import bz2
import gzip
import lzma

import pytest

from tests.data.common import refused, warned
from tests.data.files.made import cells, zipped

CSV = "id,âge,site,bili\n007,61,Zürich,1.5\n008,47,New York,\n010,55,Zürich,-0.25\n"
HEADER, BODY = CSV.split("\n", 1)
EXPECTED = {
    "id": ["007", "008", "010"],
    "âge": [61, 47, 55],
    "site": ["Zürich", "New York", "Zürich"],
    "bili": [1.5, None, -0.25],
}
QUOTED = "".join('"' + line.replace(",", '","') + '"\n' for line in CSV.splitlines())

HARMLESS = {
    "plain": CSV,
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "Windows line ends": CSV.replace("\n", "\r\n"),
    "old Mac line ends": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    **{f"separator {sep!r}": CSV.replace(",", sep) for sep in ";\t|"},
    "spaces": QUOTED.replace(",", "   "),
    "Excel's sep line": "sep=;\n" + CSV.replace(",", ";"),
    "padded": CSV.replace(",", " , "),
    "padded quotes": QUOTED.replace(",", " , "),
    "empty rows": "\n" + CSV.replace("\n", "\n,,,\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in CSV.splitlines()),
    "accents apart": CSV.replace("ü", "u\u0308").replace("â", "a\u0302"),
    "no-break space": CSV.replace(" ", "\xa0"),
    "NA": CSV.replace(",\n", ",NA\n"),
    "typographic minus": CSV.replace("-", "−"),
    "row names": f",{HEADER}\n" + "".join(f"{n},{line}\n" for n, line in enumerate(BODY.splitlines())),
    **{packer.__name__: packer.compress(CSV.encode()) for packer in (gzip, bz2, lzma)},
    "zip": zipped({"a/study.csv": CSV, "__MACOSX/a/._study.csv": "x"}),
}


@pytest.mark.parametrize("content", HARMLESS.values(), ids=HARMLESS)
def test_what_changes_no_value_is_read_without_a_warning(read, content):
    assert cells(read(content, quiet=True)) == EXPECTED


JUDGED = {
    "Western European: 'âge', 'Zürich'": CSV.encode("cp1252"),
    "decimal comma": CSV.replace(",", ";").replace(".", ","),
    "1 row above the header, starting with 'Trial, final'": f'"Trial, final"\n\n{CSV}',
    "2 rows above the header": f"Study,ABC,,\nSaved,2024-01-31,,\n{CSV}",
    "above the header, starting with 'Patient', 'Lab'": f"Patient,,,Lab\n{CSV}",
    "row 2, with nothing but dashes": f"{HEADER}\n--,---,----,----\n{BODY}",
    "row 5, as a total": f"{CSV}Total,163,,1.25\n",
    "row 6, .* '.3 rows.'": f"{CSV}\n(3 rows)\n",
    "repeated, in row 3": CSV.replace("008", f"{HEADER}\n008"),
    "one cell more than the header": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "one name short": f"{HEADER}\n" + "".join(f"r{n},{line}\n" for n, line in enumerate(BODY.splitlines())),
    "made some labels the same": CSV.replace("Zürich,1", "Zürich ,1"),
    "bili: '.' read as missing": CSV.replace(",\n", ",.\n"),
    "NUL": CSV.replace("York", "York\0\0"),
}


@pytest.mark.parametrize(("message", "content"), JUDGED.items(), ids=JUDGED)
def test_a_judgement_is_printed_or_else_a_warning(read, report, message, content):
    with warned(message) as caught:
        assert cells(read(content, quiet=True)) == EXPECTED
    assert report() == "" and len(caught) == 1
    read(content)
    assert " ".join(str(caught[0].message).splitlines()[-1].split()) in report()


TWO_WAYS = {  # the message, the file and the remedy
    r"skiprows=\[1\]": (f"{HEADER}\n,years,,mg/dl\n{BODY}", {"skiprows": [1]}),
    "use skiprows=1": (f"Patient,Age,Centre,Bilirubin\n{CSV}", {"skiprows": 1}),
    r"Row 3 has 5 cells.*skiprows=\[2\]": (CSV.replace("008", "9,1,a,b,2\n008"), {"skiprows": [2]}),
    r"Row 5 has 2 cells.*cut short": (f"{CSV}011,6", {"skiprows": [4]}),
    "not UTF-8.*encoding=": (CSV.encode("mac_roman"), {"encoding": "mac_roman"}),
    "several files: 'a.csv', 'b.csv'.*table=": (zipped({"a.csv": "x", "b.csv": CSV}), {"table": "b.csv"}),
}


@pytest.mark.parametrize("message", TWO_WAYS)
def test_a_doubtful_file_is_refused_with_a_remedy_that_works(read, message):
    content, remedy = TWO_WAYS[message]
    with refused(message):
        read(content)
    assert cells(read(content, quiet=True, **remedy)) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "sites"),
    [("cp1251", ["Москва", "Казань"]), ("cp1250", ["Łódź", "Gdańsk"]), ("cp932", ["東京", "大阪"])],
)
def test_other_code_pages_are_not_taken_for_the_western_one(read, encoding, sites):
    content = f"id,site\n1,{sites[0]}\n2,{sites[1]}\n".encode(encoding)
    with refused("not UTF-8 .see line 2.*encoding="):
        read(content)
    assert read(content, encoding=encoding).site.tolist() == sites


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (BODY, "Row 1 looks like data"),
        (CSV.replace("New York", '"New York'), "Row 3 has a quotation mark"),
        (CSV.encode() + "011,3,Genève,1\n".encode("cp1252"), "UTF-8 text, but line 5"),
        ("a,b\n1,2,3\n1,4,5\n", "header has 2 names, but its rows have 3"),
        ("id seen\n1 2020-01-31 10:00:00\n2 2020-02-01 11:00:00\n", "header has 2 names"),
        ("a,b,c;d,e\n1,x;y,z,w\n", "split as well at ';' as at ','"),
        ("<html><table>", "HTML"),
        (bytes(range(256)), "neither delimited text"),
        (gzip.compress(CSV.encode(), mtime=0)[:-9], "gzip file, but is damaged"),
    ],
)
def test_what_is_no_table_is_refused(read, content, message):
    with refused(f"Cannot read .*study.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n1,5\n2,25\n", {"x": [1.5, 2.25]}),
        ("name\nAnn Lee\nBo Wu\n", {"name": ["Ann Lee", "Bo Wu"]}),
        ("a,b\n", {"a": [], "b": []}),
        ("sex,arm\nm,A\nf,B\n", {"sex": ["m", "f"], "arm": ["A", "B"]}),
        ("id,0,6\n1,2,3\n2,4,5\n", {"id": [1, 2], "0": [2, 4], "6": [3, 5]}),
        ('"a" "b"\n"1" 1,5 "x \\"y\\""\n"2" 2 "z"\n', {"a": [1.5, 2], "b": ['x "y"', "z"]}),
        ('a,b\n1,"two\nlines"\n2,C:\\\n', {"a": [1, 2], "b": ["two\nlines", "C:\\"]}),
        ("a,,c\n1,2,3\n", {"a": [1], "V2": [2], "c": [3]}),
        ("id,x,y\nP1,1,2\nP2,3,4\nP3,,\n", {"id": ["P1", "P2", "P3"], "x": [1, 3, None], "y": [2, 4, None]}),
        ("id,test\n1,Total\n2,Total\n", {"id": [1, 2], "test": ["Total", "Total"]}),
    ],
)
def test_small_and_odd_tables(read, content, expected):
    assert cells(read(content)) == expected


def test_row_names_become_the_index(read):
    assert read('"","x"\n"3",1\n"10",2\n').x.to_dict() == {3: 1, 10: 2}


def test_a_file_of_many_batches_keeps_its_rows_in_order(read):
    frame = read("id,k\n" + "".join(f"{n},{'abc'[n % 3]}\n" for n in range(120_000)))
    assert frame.id.tolist() == list(range(120_000)) and frame.k.tolist() == list("abc") * 40_000


def test_two_columns_of_digits_are_not_taken_for_thousands(read):
    assert read("id site\n1 026\n2 051\n").to_dict("list") == {"id": [1, 2], "site": ["026", "051"]}


def test_pythons_escapes_are_no_encoding(read):
    with refused("encoding"):
        read("a,b\n1,2\n", encoding="unicode_escape")

"""The account of a file is printed on any console."""

import codecs
import io
import sys

import pytest

from rocsurv import read_data


@pytest.fixture
def path(tmp_path):
    (tmp_path / "labs.csv").write_text("id,âge≥β\n1,007\n2,008\n", encoding="utf-8")
    return tmp_path / "labs.csv"


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [("cp1252", r"âge\u2265\u03b2"), ("ascii", r"\xe2ge\u2265\u03b2"), ("utf-16", "âge≥β")],
)
def test_characters_that_the_console_lacks_are_escaped(path, monkeypatch, encoding, shown):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert list(read_data(path)) == ["id", "âge≥β"]
    assert f"- {shown}: kept as text" in console.buffer.getvalue().decode(encoding)


def test_a_stream_that_is_closed_or_names_no_encoding_loses_no_result(path, monkeypatch):
    closed, written = io.StringIO(), io.BytesIO()
    closed.close()
    for stream in (closed, None, codecs.getwriter("cp1252")(written)):
        monkeypatch.setattr(sys, "stdout", stream)
        assert read_data(path).shape == (2, 2)
    assert written.getvalue().count(rb"\u2265") == 1

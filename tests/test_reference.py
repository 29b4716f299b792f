"""Every public name is documented in full, and its examples run."""

import doctest
import inspect

import pytest
from matplotlib import pyplot

from vignettes import reference

NAMES = reference.public_names()
CALLS = [name for name, value in NAMES.items() if reference.is_called(value)]


def test_the_page_is_written_from_todays_docstrings():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page_text(), (
        "python -m vignettes.reference"
    )


@pytest.mark.parametrize("name", CALLS)
def test_a_call_gives_its_parameters_result_and_an_example(name):
    parts = reference.sections(NAMES[name])
    listed = reference.entries(parts.get("Parameters", ""))
    documented = sorted(each.lstrip("*") for names, text in listed if text for each in names)
    assert documented == sorted(inspect.signature(NAMES[name]).parameters)
    assert ">>> " in parts["Examples"]
    assert inspect.isclass(NAMES[name]) or all(text for _, text in reference.entries(parts["Returns"]))


@pytest.mark.parametrize("name", [name for name, value in NAMES.items() if inspect.isclass(value)])
def test_a_class_explains_its_members(name):
    listed = reference.entries(reference.sections(NAMES[name]).get("Attributes", ""))
    unlisted = set(reference.members(NAMES[name])) - {each for names, _ in listed for each in names}
    assert [each for each in unlisted if not inspect.getdoc(getattr(NAMES[name], each))] == []


@pytest.mark.parametrize("name", [name for name, x in NAMES.items() if "Examples" in reference.sections(x)])
def test_its_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("Agg")
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(NAMES[name]), {}, name, None, 0)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS).run(example)
    pyplot.close("all")
    assert result.attempted and not result.failed

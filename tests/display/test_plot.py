import subprocess
import sys

import pytest
from matplotlib import pyplot
from matplotlib.axes import Axes

from rocsurv import RocsurvError, icon, plot, plotTreeHaz, predict
from tests.display import fits


@pytest.fixture(autouse=True)
def in_a_scratch_folder_without_windows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("Agg")
    monkeypatch.setattr(pyplot, "show", lambda: pytest.fail("show() was called"))
    yield
    pyplot.close("all")


@pytest.mark.parametrize("type", ["tree", "survival", "hazard", "cv"])
def test_even_a_root_draws_on_a_new_axes_or_the_given_one(type):
    root, given = fits.aids_tree().prune(size=1), fits.new_axes()
    assert root.plot(type, ax=given) is given and pyplot.get_fignums() == []
    made = plot(root, type)
    made.figure.canvas.draw()
    assert isinstance(made, Axes) and made.has_data()


@pytest.mark.parametrize(
    ("options", "name", "start"),
    [
        ({}, "pic.pdf", b"%PDF"),
        ({"file_type": "png"}, "pic.png", b"\x89PNG"),
        ({"file_name": "a.SVG"}, "a.SVG", b"<?xml"),
        ({"file_name": "a", "file_type": "ps"}, "a", b"%!PS"),
    ],
)
def test_saving(tmp_path, options, name, start):
    plot(fits.odd_tree(), savePlot=True, **options)
    assert [file.name for file in tmp_path.iterdir()] == [name]
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_score_is_drawn_by_its_own_method_and_can_be_saved(tmp_path):
    ax = fits.new_axes()
    assert plot(icon(fits.aids_tree()), ax=ax, savePlot=True) is ax
    assert ax.has_data() and (tmp_path / "pic.pdf").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": "survivl"}, "Did you mean 'survival'"),
        ({"type": "c"}, "type must be one of"),
        ({"rankdir": "up"}, "rankdir must be one of"),
        ({"shape": "elipse"}, "Did you mean 'ellipse'"),
        ({"digits": 0}, "digits must be"),
        ({"nodeOnly": "yes"}, "nodeOnly must be"),
        ({"nodeonly": True}, "Did you mean 'nodeOnly'"),
        ({"output": "visNetwork"}, "not 'output'"),
        ({"tree": 2}, "a single tree"),
        ({"ghN": 2}, "Add type='hazard'"),
        ({"atRisk": False}, "no use for atRisk"),
        ({"type": "hazard", "marks": True}, "no use for marks"),
        ({"type": "survival", "bands": "no"}, "bands must be"),
        ({"type": "incidence"}, "competing risks"),
        ({"cause": 1}, "one kind of event"),
        ({"type": "hazard", "ghN": 0}, "ghN must be"),
        ({"ax": "left"}, "one matplotlib Axes"),
        ({"file_name": "a.png"}, "Add savePlot=True"),
        ({"savePlot": True, "file_type": "gexf"}, "file_type must be one of"),
        ({"savePlot": True, "file_name": "a.jpg"}, "ending must be one of"),
        ({"savePlot": True, "file_name": "a.png", "file_type": "pdf"}, "ends in .png"),
        ({"savePlot": True, "file_name": "missing/a.png"}, "folder that exists"),
    ],
)
def test_a_bad_argument_raises_before_anything_is_drawn(options, message):
    for draw in (lambda: plot(fits.aids_tree(), **options), lambda: fits.aids_tree().plot(**options)):
        with pytest.raises(RocsurvError, match=message):
            draw()
    assert pyplot.get_fignums() == []


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot(3), "not int"),
        (lambda: plotTreeHaz(predict(fits.odd_tree())), "not Prediction"),
        (lambda: plot(fits.aids_forest(), "cv"), "not pruned"),
        (lambda: plot(fits.aids_forest(), tree=31), "from 1 to 30"),
        (lambda: plot(fits.aids_forest().tree(2), tree=3), "Pass the forest"),
        (lambda: plot(fits.odd_tree(), "cv"), "numFold"),
        (lambda: plot(predict(fits.odd_tree()), "hazard"), "pass that type to predict"),
        (lambda: plot(predict(fits.odd_tree()), rankdir="LR"), "not 'rankdir'"),
    ],
)
def test_a_plot_that_does_not_exist_raises(draw, message):
    with pytest.raises(RocsurvError, match=message):
        draw()


def test_importing_plot_does_not_import_matplotlib():
    code = "import sys; from rocsurv import plot, plotTreeHaz; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"

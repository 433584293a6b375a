"""What a notebook's cell shows."""

import dataclasses
import html
import sys
import types
import warnings

import pytest
from support.results import AWKWARD_LABELS

import firmsim as fs
from firmsim import messages
from firmsim.equilibrium import result as equilibrium_result
from firmsim.runtime import display

HOME = "<script>alert(1)</script>"


@pytest.fixture(scope="module")
def world():
    plain = fs.load_dataset("synthetic")
    labels = dict(zip(plain.countries, AWKWARD_LABELS, strict=True))
    return fs.read_world(plain.to_frame().replace(labels))


def test_labels_stay_text_in_every_view(world):
    solved = fs.solve(world, fs.EK(theta=4), shocks=fs.Iceberg(0.9, exporter=HOME))
    sellers = fs.Sellers(exporter=HOME, markets=(HOME, "B"), firms=[10, 2], notes=(HOME,))
    undrawn = fs.solve(world, fs.Oligopoly(theta=4.4, sigma=5, eta=1), shocks=solved.shocks)
    for shown in (dataclasses.replace(world, credit=HOME), sellers, solved, undrawn):
        view = shown._repr_html_()
        assert "<script" not in view
        assert html.escape(HOME) in view
        assert "mathjax_ignore" in view


def test_a_view_has_the_answer_and_names_tables_that_it_does_not_compute(world, monkeypatch):
    solved = fs.solve(world, fs.EK(theta=4), shocks=fs.Iceberg(0.9))
    simulation = fs.simulate(solved, draws=20_000)
    with monkeypatch.context() as patch:
        patch.setattr(equilibrium_result, "parts_table", lambda *_: 1 / 0)
        view = simulation._repr_html_()
    assert view.index("Welfare rises in all 12") < view.index("Passed") < view.index("<table")
    assert f">{100 * (solved.countries['welfare'].max() - 1):.3f}<" in view
    assert "<code>welfare</code>" in view
    assert "welfare" in simulation.tables()

    failed = dataclasses.replace(simulation, _verdict={"passed": False, "text": "Two cells."})
    view = failed._repr_html_()
    assert view.index("Failed") < view.index("Do not quote") < view.index("Welfare rises")


def test_a_figure_shows_itself(world):
    solved = fs.solve(world, fs.EK(theta=4), shocks=fs.Iceberg(0.9))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        image, size = fs.figures(solved)["countries"]._repr_png_()
    assert (image[1:4], size) == (b"PNG", {"width": 660})


def test_our_warnings_read_as_notes_and_others_do_not_change(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    messages._print_warnings_as_notes.cache_clear()
    with pytest.warns(fs.FirmsimWarning, match="Mind this"):
        messages.warn("Mind this.")
    where = ("cell.py", 3, "x = 1")
    assert warnings.formatwarning("Mind this.", fs.FirmsimWarning, *where) == "Note: Mind this.\n"
    assert "cell.py:3" in warnings.formatwarning("Other.", UserWarning, *where)


def test_progress_is_one_output_that_ends_empty(monkeypatch, capsys):
    outputs = []

    def show(bundle, **_):
        outputs.append([bundle["text/html"]])
        return types.SimpleNamespace(update=lambda new, **_: outputs[-1].append(new["text/html"]))

    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=show))
    monkeypatch.setattr(display, "QUIET_SECONDS", 0)
    with display.progress("<b>Job", 1000) as advance:
        advance(250)
        for _ in range(750):
            advance()
    [states] = outputs
    assert all(text in states[0] for text in ('value="0.250"', "&lt;b&gt;Job: 25%"))
    assert len(states) < 100
    assert states[-1] == ""
    assert tuple(capsys.readouterr()) == ("", "")

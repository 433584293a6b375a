import base64
import html.parser
import io
import sys
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from support.results import AWKWARD_LABELS, Tables

import firmsim as fs
from firmsim.report.charts import reconciliation
from firmsim.report.listing import MOST_ROWS, Listing, number
from firmsim.report.style import finish, framed_figure, short, styled

pytestmark = pytest.mark.filterwarnings("error:.*could not be drawn")
HOME = "<script>alert(1)</script>"
FIRM_CHARTS = {"export_intensity", "entry", "sales_distribution", "home_sales"}
SHOCK_CHARTS = {"firm_outcomes", "firm_margins", "productivity_growth"}


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def drawn_text(self):
        images = [uri.partition(",")[2] for uri in self.addresses if uri.startswith("data:image")]
        drawings = [ElementTree.fromstring(base64.b64decode(image)) for image in images]
        return [text.strip() for drawing in drawings for text in drawing.itertext()]


@pytest.fixture(scope="module")
def simulation():
    world = fs.load_dataset("synthetic")
    labels = dict(zip(world.countries, AWKWARD_LABELS, strict=True))
    flows = world.to_frame().replace(labels)
    model = fs.BEJK(theta=3.6, sigma=3.79)
    equilibrium = fs.solve(fs.read_world(flows), model, shocks=[fs.Iceberg(0.9)])
    return fs.simulate(equilibrium, draws=200_000, home=HOME)


@pytest.fixture(scope="module")
def figures(simulation):
    return fs.figures(simulation)


def test_the_page_is_self_contained_and_labels_stay_text(simulation, tmp_path):
    page = Page(simulation.save(tmp_path) / "report.html")
    assert not page.tags & {"script", "iframe", "object", "form"}
    assert all(address.startswith(("#", "data:")) for address in page.addresses)
    assert "Passed" in page.text
    assert all(label in page.text for label in AWKWARD_LABELS)
    assert {"$x^{2$ and $", "中国", "_hidden", '=HYPERLINK("…'} <= set(page.drawn_text())


def test_every_figure_is_drawn_from_the_tables(simulation, figures):
    assert {"reconciliation", "error_by_draws", "markups"} | FIRM_CHARTS | SHOCK_CHARTS <= {
        *figures
    }
    cells = simulation.reconciliation.query(
        "quantity == 'trade_share' and scenario == 'counterfactual' and test == 'tested'"
    )
    [dots] = [
        d for d in figures["reconciliation"].axes[0].lines if d.get_label() == "counterfactual"
    ]
    np.testing.assert_array_equal(dots.get_xydata(), cells[["analytic", "simulated"]])
    moments = simulation.moments.query("scenario == 'baseline' and not thin").set_index("moment")
    np.testing.assert_array_equal(
        figures["entry"].axes[1].lines[0].get_xydata().T,
        [moments.loc["market_size", "value"], moments.loc["normalised_entry", "value"]],
    )
    heights = figures["export_intensity"].axes[0].patches[0].get_data().values[::2]
    np.testing.assert_allclose(heights, 100 * moments.loc["export_intensity", "value"])
    assert "matplotlib.pyplot" not in sys.modules or not mpl.pyplot.get_fignums()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_figure_keeps_its_style_when_the_user_saves_it(figures):
    with mpl.rc_context({"text.parse_math": True, "pdf.fonttype": 3}):
        figures["firm_margins"].savefig(pdf := io.BytesIO(), format="pdf")  # "$x^{2$" is bad math
        assert mpl.rcParams["text.parse_math"]
    assert pdf.getvalue().startswith(b"%PDF")
    assert b"/Type3" not in pdf.getvalue()


def firms_only(simulation, change):
    return Tables({"moments": change(simulation.moments)})


def test_observed_moments_are_drawn_beside_the_models(simulation):
    beside = firms_only(simulation, lambda rows: rows.assign(observed=2 * rows["value"]))
    lines = {line.get_label(): line for line in fs.figures(beside)["home_sales"].axes[0].lines}
    np.testing.assert_allclose(lines["observed"].get_ydata(), 2 * lines["model"].get_ydata())


def test_a_market_with_too_few_draws_is_left_out_of_charts_and_marked(simulation, tmp_path):
    result = firms_only(simulation, lambda rows: rows.assign(thin=rows["market"] == "NA"))
    assert len(fs.figures(result)["entry"].axes[0].lines[0].get_xdata()) == len(AWKWARD_LABELS) - 1
    text = Page(result.save(tmp_path) / "report.html").text
    assert all(words in text for words in ("not shown one by one", "caution"))


def test_growth_from_almost_no_exporters_does_not_set_the_scale(simulation):
    rows = simulation.outcomes.assign(baseline=1.0, change_pct=5.0, std_error=0.0, thin=False)
    rare = (rows["group"] == "0-10") & rows["outcome"].isin(["exporters", "exports"])
    rows.loc[rare, ["baseline", "change_pct"]] = (0.01, 3000.0)
    rows.loc[rows["group"] == "10-20", ["thin", "change_pct"]] = (True, 2000.0)
    rows.loc[rows["group"] == "90-99", ["thin", "change_pct"]] = (True, 0.0)  # nobody exits
    left, right = fs.figures(Tables({"outcomes": rows}))["firm_outcomes"].axes
    assert max(left.get_ylim()[1], right.get_ylim()[1]) < 10
    assert [len(axes.lines[1].get_xdata()) for axes in (left, right)] == [10, 9]


def test_a_sector_can_be_chosen_and_absent_moments_draw_nothing(simulation):
    def two_sectors(rows):
        markups = rows[rows["moment"] == "markup_percentile"]
        return pd.concat([rows.assign(sector="a", value=np.nan), markups.assign(sector="b")])

    result = firms_only(simulation, two_sectors)
    assert fs.figures(result, sector="a") == {}
    assert list(fs.figures(result, sector="b")) == ["markups"]
    with pytest.raises(fs.InputError, match="Unknown sector"):
        fs.figures(result, sector="c")


def test_a_large_run_is_thinned_but_keeps_its_failures():
    shares = np.geomspace(1e-6, 1, 20_000)
    cells = pd.DataFrame({"analytic": shares, "simulated": shares, "std_error": shares / 100})
    cells = cells.assign(scenario="baseline", quantity="trade_share", z=0.0, test="tested")
    cells.loc[7777, ["z", "test"]] = (9.0, "failed")
    errors = fs.figures(Tables({"reconciliation": cells}))["reconciliation"].axes[1]
    assert [len(line.get_ydata()) for line in errors.lines] == [1499, 1]
    assert errors.lines[1].get_ydata()[0] == 9


def test_a_label_cannot_reorder_the_numbers_after_it(tmp_path):
    Tables({}, {"notes": ["مصر 1.5 2.5", "a\u202e 1.25"]}).save(tmp_path)
    text = Page(tmp_path / "report.html").text
    assert "مصر\u200e 1.5 2.5" in text
    assert "\u202e" not in text


def test_a_chart_that_fails_does_not_cost_the_results(tmp_path, monkeypatch):
    monkeypatch.setattr(reconciliation, "charts", lambda *_: 1 / 0)
    with pytest.warns(fs.FirmsimWarning, match="could not be drawn"):
        Tables({"a": pd.DataFrame({"x": [1]})}, {"notes": ["a <b>note"]}).save(tmp_path)
    text = Page(tmp_path / "report.html").text
    assert all(words in text for words in ("could not be drawn", "a <b>note"))
    assert fs.load(tmp_path).a["x"][0] == 1


@pytest.mark.parametrize(
    ("limits", "labels"),
    [((0.9, 11), {"1", "2", "5", "10"}), ((9e-7, 2e-3), {"10⁻⁶", "10⁻³"}), ((1, 1.5), {"1.2"})],
)
def test_log_axes_have_plain_ticks(limits, labels):
    with styled():
        figure, axes = framed_figure()
        axes.set(xscale="log", xlim=limits)
        finish(figure)
    assert labels <= {label.get_text() for label in axes.get_xticklabels()}


def test_numbers_and_labels_are_made_to_fit():
    values = [1234567.8, -0.012345, 3e-7, 0.0, np.nan]
    assert [number(value) for value in values] == ["1,234,568", "−0.01235", "3.00e−07", "0", ""]
    assert short("a\nlong\x00 label", 8) == "a long …"
    table = pd.DataFrame({"key": "", "welfare": np.full(MOST_ROWS + 5, 1.00007)})
    listing = Listing("", "", table, "")
    assert listing.hidden_rows == 5
    assert listing.columns() == [("welfare", True, ["1.00007"] * MOST_ROWS)]

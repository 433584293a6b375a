"""The answer in words says what the tables hold, and no more."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.commands import ROOT
from support.results import Tables
from support.small_worlds import MELITZ, small_world

import firmsim as fs
from firmsim.equilibrium.shocks.named import INSTRUMENTS
from firmsim.models.base import Model
from firmsim.report.citations import BY_MODEL, citations
from firmsim.report.listing import MOST_ROWS, Listing
from firmsim.report.words.opening import answer_in_words
from firmsim.report.words.shocks import shock_words

KINDS = Path(__file__).parents[1] / "storage" / "fixtures" / "format-1-kinds"
# From each stored summary, which release 1 wrote.
STORED = {
    "comparison": "+2.38% under armington, and +2.57% under melitz",
    "costlevels": "iceberg cost of 1.95",
    "equilibrium": "from +1.70% in NA to +2.57% in 036",
    "estimate-bejk": "σ = 3.49. Given, and not estimated: θ = 3.6. No standard errors",
    "estimate-ekk": "σ_α = 1.79, σ_η = 0.327 and ρ = −0.735",
    "estimate-gravity": "border = 0.548 (s.e. 0.036)",
    "estimate-melitz": "θ = 4.48 (s.e. 0.063)",
    "estimate-price_gaps": "θ = 3.73 (s.e. 0.17)",
    "estimate-two_stage": "This method overstates σ",
    "finitesimulation": "changes by +0.682% to +7.11%",
    "firmequilibrium": "solved on 20,064 draws",
    "momenttable": "FR in 3 markets",
    "sensitivity": "+2.04% to +2.14%, against +2.09%",
    "sizedshock": "a factor of 0.8874",
    "study": "iceberg cost of 2.43",
    "validation": "in 4 checks",
}


def words(result, **changes):
    return " ".join(answer_in_words(result.tables() | changes, result.record()))


def cited(result):
    return [each.reference.split()[0] for each in citations(result.tables(), result.record())]


@pytest.mark.parametrize("folder", sorted(KINDS.iterdir()), ids=lambda folder: folder.name)
def test_each_stored_kind_has_its_answer(folder):
    assert STORED[folder.name] in words(fs.load(folder))


def test_a_change_within_noise_has_no_sign():
    saved = fs.load(KINDS / "firmequilibrium")
    countries = saved.countries.assign(welfare=[1.01, 0.999, 0.98], welfare_std_error=0.001)
    text = words(saved, countries=countries)
    assert "rises in 1 of 3 countries, falls in 1 and changes by no more than its noise" in text
    assert "+1.00% (s.e. 0.10 points) in NA" in text


def test_few_worlds_need_more_standard_errors_and_one_has_none():
    saved = fs.load(KINDS / "firmequilibrium")
    markups = pd.DataFrame({"scenario": ["baseline"], "group": "all", "sales": 1.0, "markup": 1.2})

    def over(worlds, std_error):
        countries = saved.countries.assign(welfare=1.003, welfare_std_error=std_error)
        record = saved.record()
        record["settings"]["replications"] = worlds
        tables = saved.tables() | {"countries": countries, "markups": markups}
        return " ".join(answer_in_words(tables, record))

    assert "Welfare rises in all 3" in over(30, 0.001)
    assert "no more than its noise in all 3" in over(3, 0.001)
    assert "that noise is not measured" in over(1, np.nan)


def test_a_shock_that_does_nothing_moves_nobody():
    solved = fs.solve(small_world(), MELITZ, shocks=fs.Iceberg(1))
    assert "Welfare changes in no country" in words(solved)


@pytest.mark.parametrize(
    ("shock", "expected"),
    [
        (fs.Tariff(1.1), "Tariff rates are multiplied by 1.1 between all countries."),
        (fs.Tariff(value=0.25, importer="A"), "Tariff rates are set to 25% on imports into A."),
        (fs.Iceberg(0.9, exporter="A", importer="B"), "costs fall by 10% from A to B."),
        (fs.Productivity(1.05, country="A", sector="x"), "rise by 5% in A in x."),
        (fs.Deficit(0), "Deficits are removed in every country."),
    ],
)
def test_a_shock_in_words(shock, expected):
    [text] = shock_words({"settings": {"shocks": [shock.to_dict()]}})
    assert text.endswith(expected)


@pytest.mark.parametrize("instrument", INSTRUMENTS.values())
def test_every_instrument_has_words_of_its_own(instrument):
    shock = instrument(0.5) if instrument.amounts else instrument()
    [text] = shock_words({"settings": {"shocks": [shock.to_dict()]}})
    assert "_" not in text


def test_the_page_has_a_failure_first_then_the_answer_its_chart_and_the_summary(tmp_path):
    simulation = fs.simulate(fs.solve(small_world(), fs.EK(theta=4)), draws=20_000, home="A")
    failed = dataclasses.replace(simulation, _verdict={"passed": False, "text": "Two cells."})
    page = (failed.save(tmp_path) / "report.html").read_text(encoding="utf-8")
    marks = ["Two cells. Do not quote", "There is no shock", "<img", "<h2>Reconciliation"]
    marks += ["<h2>Firms", "<pre", "Technology, Geography, and Trade"]
    places = [page.index(mark) for mark in marks]
    assert places == sorted(places)
    assert "<code>entry</code>" not in page
    assert "entry" in fs.figures(simulation)


def test_a_constant_column_is_said_once():
    table = pd.DataFrame({"key": ["a", "b"], "sector": "all", "x": [1.5, 2], "y": 0, "z": 0})
    columns, remark = Listing("", "", table, "").shown()
    assert [column.heading for column in columns] == ["key", "x"]
    assert remark == "In every row, sector is all; y and z are 0."
    late = pd.DataFrame({"x": range(MOST_ROWS + 1), "y": [0] * MOST_ROWS + [1]})
    assert Listing("", "", late, "").shown()[1] == ""


def test_the_papers_follow_the_models_methods_and_data():
    assert cited(fs.load(KINDS / "comparison")) == [
        *("Akgul,", "Armington,", "Chaney,", "Dekle,", "Krugman,", "Melitz,")
    ]
    assert cited(fs.load(KINDS / "firmequilibrium")) == ["Head,", "Melitz,"]
    assert cited(fs.load(KINDS / "estimate-two_stage")) == ["Akgul,", "Helpman,"]
    assert cited(Tables({}, {"credit": fs.load_dataset("synthetic").credit})) == []
    public = [getattr(fs, name) for name in fs.__all__]
    kinds = {each.kind for each in public if isinstance(each, type) and issubclass(each, Model)}
    assert kinds == set(BY_MODEL)


def test_the_citation_file_has_this_version():
    text = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^version: (.*)", text) == [fs.__version__]

"""The generated pages of docs/reference are current, and nothing public can be left out of them."""

import inspect

import pytest
import reference
from pydantic import create_model
from reference_pages import commands, config, equations, keys
from reference_pages.contents import PAGE_OF
from reference_pages.docstrings import Undescribed, parameters_of
from reference_pages.prose import Prose

import firmsim as fs
from firmsim.config.data import ReadingKeys
from firmsim.config.document import Config
from firmsim.config.estimate import section_of
from firmsim.config.simulation import SimulationSection
from firmsim.estimation.methods import METHODS
from firmsim.models.base import KINDS
from firmsim.models.keys import model_keys


def test_the_pages_are_what_the_generator_writes():
    wanted = reference.pages()
    found = reference.written()
    stale = sorted(path.name for path in {*wanted, *found} if wanted.get(path) != found.get(path))
    assert not stale, f"Run `{reference.COMMAND}`, and commit {', '.join(stale)}."


def test_each_key_that_a_config_accepts_is_under_its_own_table():
    parts = config.page().split("\n## ")[1:]
    text = {part.split("\n")[0].strip("`[]"): part for part in parts}
    accepted = {
        name: set(keys.inner_section(field).model_fields)
        for name, field in Config.model_fields.items()
    }
    for kind, model in KINDS.items():
        if model.__module__.startswith("firmsim."):
            accepted["model"].update(model_keys(kind))
    for method in METHODS.values():
        accepted["estimate"].update(section_of(method).model_fields)
    absent = {
        (name, key)
        for name, known in accepted.items()
        for key in known
        if f"`{key}`" not in text[name] and f"[{name}.{key}]" not in text[name]
    }
    # The schema lets these through so that their refusal can name the reason.
    assert {name for name, _ in absent} == {"aggregate", "shock"}
    assert {key for _, key in absent} <= ReadingKeys.model_fields.keys()


def test_a_public_name_on_no_page_is_refused(monkeypatch):
    monkeypatch.delitem(PAGE_OF, "solve")
    with pytest.raises(Undescribed, match="Add or remove solve"):
        reference.pages()


@pytest.mark.parametrize(
    ("entries", "message"),
    [("a\n    One.", "Describe b"), ("a, b, c\n    Three.", "describes c")],
)
def test_parameters_must_match_the_signature(entries, message):
    def function(a, b): ...

    function.__doc__ = f"Add.\n\nParameters\n----------\n{entries}"
    with pytest.raises(Undescribed, match=message):
        parameters_of(function)


def test_a_key_with_no_words_is_refused():
    section = create_model("Longer", __base__=SimulationSection, colour=(str, "red"))
    with pytest.raises(Undescribed, match="colour"):
        list(keys.schema_keys(section, fs.simulate))


def test_a_flag_with_no_help_is_refused(monkeypatch):
    def paint(*, colour: str = "red"):
        """Paint."""

    app = type(commands.app)()
    app.command(paint, sort_key=1)
    monkeypatch.setattr(commands, "app", app)
    with pytest.raises(Undescribed, match="--colour"):
        commands.page()


def test_a_docstring_alone_makes_no_member_public():
    world = fs.World
    assert inspect.getdoc(world.link_table)
    page = reference.pages()[reference.FOLDER / "python" / "data.md"]
    assert "to_frame()" in page
    assert "link_table" not in page


@pytest.mark.parametrize(
    ("text", "markdown"),
    [
        ("1 − π_nn^(1/ε), by mean_gap", "1 − π<sub>nn</sub><sup>1/ε</sup>, by mean_gap"),
        ("φ^−θ − (u/ū)^(1/(σ−1))", "φ<sup>−θ</sup> − (u/ū)<sup>1/(σ−1)</sup>"),
        ("φ* over φ*, in $", r"φ\* over φ\*, in \$"),
        ('"fixed" or {"a_b": 1}', '`"fixed"` or `{"a_b": 1}`'),
        ("As for `solve`.", "As for [`solve`](python/equilibrium.md#solve)."),
    ],
)
def test_plain_text_keeps_its_meaning_as_markdown(text, markdown):
    assert Prose("config.md").line(text) == markdown


def test_an_equation_is_typeset():
    typeset = equations.displayed("π′_ni = (ĉ_i τ̂_ni)^−ε · ln φ*")
    latex = r"π'_{ni} = (\hat{c}_{i} \hat{τ}_{ni})^{-ε} \cdot \ln φ^{\ast}"
    assert typeset == f"$$\n{latex}\n$$"

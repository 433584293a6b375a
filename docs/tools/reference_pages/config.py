"""config.md: every table and key that firmsim/config accepts."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

from pydantic import BaseModel

import firmsim
from firmsim.config.data import DataSection, ReadingKeys
from firmsim.config.document import Config
from firmsim.config.equilibrium import AggregateSection, ShockSection
from firmsim.config.estimate import EstimateSection, section_of
from firmsim.config.firm_equilibrium import FirmEquilibriumSection
from firmsim.config.model import ModelSection
from firmsim.distributions.keys import CHOICES, DISTRIBUTION_KEYS
from firmsim.equilibrium.economy.groupings import MAPPING_OPTIONS
from firmsim.equilibrium.shocks.named import INSTRUMENTS
from firmsim.estimation.methods import METHODS, Method
from firmsim.models.base import KINDS
from reference_pages.contents import PAGE_OF
from reference_pages.docstrings import docstring_of, parameters_of
from reference_pages.keys import Key, inner_section, listed, schema_keys, terms, words
from reference_pages.prose import Prose, joined, table
from reference_pages.toml_terms import reworded, type_in_words

_PROSE = Prose("config.md")
# The public name whose arguments are a table's keys.
_CALLS = {
    "data": "read_world",
    "aggregate": "aggregate",
    "model": "sector_models",
    "equilibrium": "solve",
    "equilibrium.production": "Production",
    "equilibrium.demand": "StoneGeary",
    "simulation": "simulate",
    "firm_equilibrium": "solve_on_firms",
    "target": "Target",
    "compare": "compare_models",
    "sensitivity": "sensitivity",
    "costs": "calibrate_costs",
}
_OPENING = """\
# Config files

A config is a TOML file, and paths in it are relative to it. An unknown key is an error, and the
message offers the nearest one. A command uses the tables that it needs. The
[example configs](examples.md) run as they are.

```toml
[data]
flows = "flows.csv"

[model]
kind = "bejk"
theta = 3.6
sigma = 3.79

[[shock]]
instrument = "iceberg"
factor = 0.9

[simulation]
draws = 1_000_000
seed = 1
home = "USA"
```

Each key's type and default follow its name. The type "table" is TOML's, written as
`scale = { output = 0.001 }` or `scale.output = 0.001`. A file is given by its path."""


def page() -> str:
    sections = {name: inner_section(field) for name, field in Config.model_fields.items()}
    rows = [
        (f"[`{_header(name)}`](#{name})", _PROSE.line(docstring_of(section).summary))
        for name, section in sections.items()
    ]
    blocks = [_OPENING, table(("Table", "Holds"), rows)]
    for name, section in sections.items():
        assert section is not None
        blocks += _table(name, section)
    return joined(blocks)


def _header(name: str) -> str:
    repeats = name in ("shock", "equilibrium.production.nests")
    return f"[[{name}]]" if repeats else f"[{name}]"


def _table(name: str, section: type[BaseModel]) -> Iterator[str]:
    docstring = docstring_of(section)
    yield f"{'###' if '.' in name else '##'} `{_header(name)}`"
    yield _PROSE.paragraphs(docstring.summary + _in_python(_CALLS.get(name)))
    yield _PROSE.paragraphs(docstring.text)
    if section in _OWN_LAYOUT:
        yield from _OWN_LAYOUT[section]()
    else:
        function = getattr(firmsim, _CALLS[name]) if name in _CALLS else None
        yield listed(schema_keys(section, function), _PROSE)
    for key, field in section.model_fields.items():
        if inner := inner_section(field):
            yield from _table(f"{name}.{key}", inner)


def _in_python(name: str | None) -> str:
    return f" In Python: `{name}`." if name else ""


def _choice(key: str, value: str, subject: Any) -> Iterator[str]:
    """The heading for one value of a key that selects the others."""
    yield f'### `{key} = "{value}"`'
    yield _PROSE.paragraphs(docstring_of(subject).summary + _in_python(subject.__name__))


def _own(section: type[BaseModel]) -> list[str]:
    return [name for name in section.model_fields if name not in ReadingKeys.model_fields]


def _as_in_data(names: Iterable[str], what: str) -> str:
    keys = ", ".join(f"`{name}`" for name in ReadingKeys.model_fields if name in names)
    return f"These [keys](#reading-tables) say how {what} is read:\n{keys}."


def _data() -> Iterator[str]:
    own = _own(DataSection)
    files = [name for name in own if name not in ("domestic", "missing", "min_value_added")]
    options = [name for name in DataSection.model_fields if name not in files]
    yield listed(schema_keys(DataSection, firmsim.read_world, files), _PROSE)
    yield "### Reading tables"
    yield _PROSE.paragraphs(reworded(docstring_of(firmsim.read_world).notes))
    yield listed(schema_keys(DataSection, firmsim.read_world, options), _PROSE)


def _aggregate() -> Iterator[str]:
    yield listed(schema_keys(AggregateSection, firmsim.aggregate, _own(AggregateSection)), _PROSE)
    yield _as_in_data(MAPPING_OPTIONS, "a file of groups")


def _model() -> Iterator[str]:
    common = [name for name in ModelSection.model_fields if name not in DISTRIBUTION_KEYS]
    yield listed(schema_keys(ModelSection, firmsim.sector_models, common), _PROSE)
    for model in (getattr(firmsim, name) for name in PAGE_OF):
        if model in KINDS.values():
            yield from _choice("kind", model.kind, model)
            yield listed(_arguments(model, parameters_of(model)), _PROSE)
    for name, choice in CHOICES.items():
        if isinstance(choice.build, type):
            yield from _choice("distribution", name, choice.build)
            yield listed(_arguments(choice.build, choice.keys), _PROSE)


def _arguments(subject: type, names: Iterable[str]) -> Iterator[Key]:
    """Keys that the schema passes on unchecked, since the class itself checks them."""
    for name in names:
        if name in ModelSection.model_fields:
            yield from schema_keys(ModelSection, names=[name])
            continue
        parameter = parameters_of(subject)[name]
        annotation = Literal[tuple(CHOICES)] if name == "distribution" else parameter.annotation
        kind = type_in_words(annotation)
        yield Key(name.rstrip("_"), terms(kind, parameter.default), words(subject, name))


def _firm_equilibrium() -> Iterator[str]:
    own = [key for key in FirmEquilibriumSection.model_fields if key not in DISTRIBUTION_KEYS]
    of_distributions = [
        f'- **`{key}`**: As for [`distribution = "{name}"`](#distribution--{name}).'
        for key, name in DISTRIBUTION_KEYS.items()
        if key in FirmEquilibriumSection.model_fields
    ]
    own_items = listed(schema_keys(FirmEquilibriumSection, names=own), _PROSE)
    yield "\n".join([own_items, *of_distributions])


def _shock() -> Iterator[str]:
    taken = {name for shock in INSTRUMENTS.values() for name in parameters_of(shock)}
    common = [name for name in _own(ShockSection) if name not in taken]
    yield listed(schema_keys(ShockSection, names=common), _PROSE)
    for instrument, shock in INSTRUMENTS.items():
        described = [name for entry in docstring_of(shock).parameters for name in entry.names]
        own = [name for name in described if name in _own(ShockSection)]
        yield from _choice("instrument", instrument, shock)
        yield listed(schema_keys(ShockSection, shock, own), _PROSE)
        yield _as_in_data(described, "`file`")


def _estimate() -> Iterator[str]:
    yield listed(schema_keys(EstimateSection, names=["method"]), _PROSE)
    for name, method in METHODS.items():
        function = getattr(firmsim, method.function)
        section = section_of(method)
        keys = [key for key in parameters_of(function) if key in section.model_fields]
        yield from _choice("method", name, function)
        yield listed(schema_keys(section, function, keys), _PROSE)
        yield _PROSE.paragraphs(" ".join(_borrowed(method)))


def _borrowed(method: Method) -> Iterator[str]:
    sentences = {
        "{} may be given in `[model]` instead.": method.from_model,
        "It takes {} from `[model]`.": method.only_from_model,
        "It takes {} from `[simulation]`.": method.from_simulation,
    }
    for sentence, keys in sentences.items():
        if keys:
            *others, last = (f"`{key}`" for key in keys)
            yield sentence.format(f"{', '.join(others)} and {last}" if others else last)


_OWN_LAYOUT = {
    DataSection: _data,
    AggregateSection: _aggregate,
    ModelSection: _model,
    FirmEquilibriumSection: _firm_equilibrium,
    ShockSection: _shock,
    EstimateSection: _estimate,
}

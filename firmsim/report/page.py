"""report.html: one page with no scripts, which needs no other file and no network."""

import base64
import io
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import resources
from types import ModuleType
from typing import Any

import jinja2
import pandas as pd

from firmsim.messages import warn
from firmsim.printing import printable
from firmsim.report.charts import chart_modules, reconciliation
from firmsim.report.citations import citations
from firmsim.report.drawing import draw
from firmsim.report.listing import Listing, number
from firmsim.report.style import Chart, browser_fonts
from firmsim.report.words import opening

_NOT_XML = re.compile(r"[\ud800-\udfff\ufffe\uffff]")
_RIGHT_TO_LEFT = re.compile(r"[\u0590-\u08ff]+(?: [\u0590-\u08ff]+)*")
# The first of these that a result has stands beside its answer.
_ANSWERING = (
    *("checks", "coefficients", "stages", "bias", "fitted_flows", "estimates", "ekk_fit"),
    *("moment_fit", "sellers", "model_welfare", "sensitivity", "finite_welfare"),
    *("welfare_on_firms", "countries", "gains", "link_costs", "firm_outcomes"),
    *("export_intensity", "entry", "openness"),
)


@dataclass
class _Section:
    heading: str
    charts: list[tuple[Chart, str]] = field(default_factory=list)  # each with its image's URI
    listings: list[Listing] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def render_page(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> bytes:
    """The page for any result, from what is saved of it."""
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    verdict = opening.stated_verdict(tables, record)
    answer = _Section("Answer")
    sections = _sections(tables, record)
    _move_answering_chart(sections, answer)
    paragraphs = []
    with _contained(answer, "the answer could not be put in words"):
        paragraphs = opening.answer_in_words(tables, record)
        answer.listings += filter(None, [opening.main_table(tables, record)])
    for section in sections:  # a main table that is also a section's stands once
        shown = {(listing.title, listing.file) for listing in answer.listings}
        section.listings = [own for own in section.listings if (own.title, own.file) not in shown]
    if verdict and verdict.passed is False:
        sections.sort(key=lambda section: section.heading != reconciliation.HEADING)
    notes, data_notes = opening.split_notes(record)
    page = environment.from_string(_resource("page.jinja")).render(
        record=record,
        title=opening.title_of(record),
        css=_resource("page.css"),
        verdict=verdict,
        paragraphs=paragraphs,
        answer=answer,
        notes=notes,
        data_notes=data_notes,
        sections=[part for part in sections if part.charts or part.listings or part.problems],
        citations=citations(tables, record),
        files={f"{name}.csv": len(table) for name, table in tables.items()},
        details=_details(record),
    )
    # Without the mark, the numbers after an Arabic or Hebrew label would be shown in reverse order.
    return _encoded(_RIGHT_TO_LEFT.sub("\\g<0>\N{LEFT-TO-RIGHT MARK}", page))


def _encoded(markup: str) -> bytes:
    return _NOT_XML.sub("\N{REPLACEMENT CHARACTER}", printable(markup)).encode()


def _sections(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> list[_Section]:
    sections: dict[str, _Section] = {}
    for module in chart_modules():
        subject = module.__name__.rpartition(".")[2].replace("_", " ").capitalize()
        heading = getattr(module, "HEADING", subject)
        section = sections.setdefault(heading, _Section(heading))
        with _contained(section, "a chart could not be drawn"):
            section.listings += _listings(module, tables, record)
            charts = [chart for chart in draw(module, tables, record) if not chart.says_nothing]
            section.charts += [(chart, _image(chart)) for chart in charts]
    return list(sections.values())


@contextmanager
def _contained(section: _Section, what: str) -> Iterator[None]:
    """A fault in one part of the page must not cost the results of a long run."""
    try:
        yield
    except Exception as error:
        problem = f"{section.heading}: {what} ({error!r}). The files are complete."
        section.problems.append(problem)
        warn(problem)


def _move_answering_chart(sections: list[_Section], answer: _Section) -> None:
    homes = {drawn[0].name: (section, drawn) for section in sections for drawn in section.charts}
    if name := next((name for name in _ANSWERING if name in homes), None):
        section, drawn = homes[name]
        section.charts.remove(drawn)
        answer.charts.append(drawn)


def _listings(
    module: ModuleType, tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]
) -> Iterator[Listing]:
    if hasattr(module, "listings"):
        yield from module.listings(tables, record)
    for name, caption in getattr(module, "TABLES", {}).items():
        if name in tables and len(tables[name]):
            yield Listing(name.replace("_", " ").capitalize(), caption, tables[name], f"{name}.csv")


def _image(chart: Chart) -> str:
    """As an image, the drawing can run nothing and its ids cannot clash with another's."""
    buffer = io.StringIO()
    with browser_fonts():
        chart.figure.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(_encoded(buffer.getvalue())).decode()


def _details(record: Mapping[str, Any]) -> dict[str, list[tuple[str, str]]]:
    headings = {
        "settings": "Settings",
        "convergence": "Convergence",
        "config": "Config",
        "checksums": "Input files (SHA-256)",
        "timings": "Time, in seconds",
        "versions": "Versions",
    }
    return {title: list(_flat(record[key])) for key, title in headings.items() if record.get(key)}


def _flat(value: Any, path: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value, start=1))
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flat(item, f"{path}.{key}" if path else str(key))
    elif isinstance(value, float):
        yield path, repr(value) if len(repr(value)) < 10 else number(value)
    elif value is not None and value != []:
        yield path, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _resource(name: str) -> str:
    return resources.files("firmsim.report").joinpath(name).read_text(encoding="utf-8")

"""The pages of docs/reference/python: an entry for each public name, and their index."""

import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import firmsim
from firmsim.results import Result
from reference_pages.contents import PAGE_OF, PAGES, Page
from reference_pages.docstrings import NO_DEFAULT, Entry, Undescribed, docstring_of, parameters_of
from reference_pages.members import members_of
from reference_pages.prose import Prose, bold_names, fenced, joined, table

_SIGNATURE_WIDTH = 80
_INDEX_OPENING = """\
# Python reference

These names are `firmsim.__all__`, and `help(firmsim.solve)` shows the same text as these pages.
Every other name and every submodule is private, and so is any attribute or method that the manual
does not describe. [Compatibility](../compatibility.md) says what later versions keep."""
_EVERY_RESULT = """\
## What every result has

Each table of a result is an attribute with the name of its [file](../files.md), and is a fresh
DataFrame at each use. Which tables there are depends on the run: `dir(result)` lists them, and
`hasattr(result, "outcomes")` asks for one."""


def pages() -> dict[str, str]:
    if astray := sorted(PAGE_OF.keys() ^ set(dir(firmsim))):
        raise Undescribed(
            "PAGES in docs/tools/reference_pages/contents.py must hold the public names and no "
            f"others. Add or remove {', '.join(astray)}."
        )
    texts = {f"python/{stem}.md": _page(stem, page) for stem, page in PAGES.items()}
    return {"python/index.md": _index(), **texts}


def _index() -> str:
    prose = Prose("python/index.md")
    blocks = [_INDEX_OPENING]
    for stem, page in PAGES.items():
        rows = [
            (prose.link(name), prose.line(docstring_of(getattr(firmsim, name)).summary))
            for name in page.names.split()
        ]
        blocks += [f"## [{page.title}]({stem}.md)", table(("Name", "What it is"), rows)]
    return joined([*blocks, _EVERY_RESULT, *_members(Result, prose)])


def _page(stem: str, page: Page) -> str:
    file = f"python/{stem}.md"
    blocks = [f"# {page.title}", page.opening]
    for name in page.names.split():
        blocks += [f"## {name}", *_entry(name, Prose(file, name))]
    return joined(blocks)


def _entry(name: str, prose: Prose) -> Iterator[str]:
    subject = getattr(firmsim, name)
    docstring = docstring_of(subject)
    if not docstring.examples:
        raise Undescribed(f"{name} has no Examples. Write one in its docstring.")
    if inspect.isclass(subject):
        # A class with attributes is made by a function, and an exception by firmsim.
        if docstring.attributes or issubclass(subject, Exception):
            yield from _text(subject, prose)
        else:
            yield from _call(f"firmsim.{name}", subject, prose)
        yield from _members(subject, prose)
    else:
        if not docstring.returns:
            raise Undescribed(f"{name} has no Returns. Write one in its docstring.")
        yield from _call(f"firmsim.{name}", subject, prose)
        returned = inspect.signature(subject).return_annotation
        if _is_unnamed_result(returned):
            yield from _members(returned, prose)
    yield from _examples(docstring.examples, prose)


def _is_unnamed_result(kind: Any) -> bool:
    """Such a class has no public name, so the function that returns it describes it."""
    return isinstance(kind, type) and Result in kind.__mro__ and kind.__name__ not in PAGE_OF


def _text(subject: Any, prose: Prose) -> Iterator[str]:
    docstring = docstring_of(subject)
    yield from map(prose.paragraphs, (docstring.summary, docstring.text, docstring.notes))


def _call(name: str, subject: Any, prose: Prose) -> Iterator[str]:
    docstring = docstring_of(subject)
    yield "<!-- not run -->\n" + fenced(_signature(name, subject), "python")
    yield from _text(subject, prose)
    yield _listed("Parameters", docstring.parameters, prose)
    if docstring.returns:
        kind, _, text = docstring.returns.partition("\n")
        if _is_unnamed_result(inspect.signature(subject).return_annotation):
            kind = "a [result](index.md#what-every-result-has)"
        else:
            kind = prose.line(f"`{kind}`")
        yield f"**Returns** {kind}.\n{prose.paragraphs(textwrap.dedent(text))}".strip()
    for error in docstring.raises:
        yield f"**Raises** {prose.line(f'`{error.names[0]}`')}.\n{prose.paragraphs(error.text)}"


def _members(owner: type, prose: Prose) -> Iterator[str]:
    members = members_of(owner)
    yield _listed("Attributes", members.attributes, prose)
    yield _listed("Tables", members.tables, prose)
    if members.methods:
        yield "**Methods**"
        yield "\n".join(_method(method, prose) for method in members.methods)


def _method(method: Any, prose: Prose) -> str:
    docstring = docstring_of(method)
    call = f"{method.__name__}({', '.join(_arguments(method))})"
    returns = docstring.returns.partition("\n")[2].strip()
    text = f"{docstring.summary} {docstring.text}"
    head = prose.item(f"{bold_names([call])}:", text)
    details = [
        prose.item(f"`{', '.join(each.names)}`:", each.text) for each in docstring.parameters
    ]
    if returns:
        details.append(prose.item("Returns:", returns))
    return "\n".join([head, *(textwrap.indent(detail, "  ") for detail in details)])


def _listed(title: str, entries: Iterable[Entry], prose: Prose) -> str:
    items = [prose.item(f"{bold_names(entry.names)}:", entry.text) for entry in entries]
    return f"**{title}**\n\n" + "\n".join(items) if items else ""


def _signature(name: str, subject: Any) -> str:
    arguments = _arguments(subject)
    one_line = f"{name}({', '.join(arguments)})"
    if len(one_line) <= _SIGNATURE_WIDTH:
        return one_line
    unbroken = ", ".join(argument.replace(" ", "\0") for argument in arguments)
    lines = textwrap.indent(textwrap.fill(unbroken, _SIGNATURE_WIDTH - 4), "    ")
    return f"{name}(\n{lines},\n)".replace("\0", " ")


def _arguments(subject: Any) -> list[str]:
    """As a signature has them, without types: the descriptions say what each takes."""
    plain = [
        each.replace(annotation=NO_DEFAULT, default=_Written.of(each.default))
        for each in parameters_of(subject).values()
    ]
    inside = str(inspect.Signature(plain))[1:-1]
    return [argument.replace("\0", " ") for argument in inside.split(", ") if argument]


class _Written(str):
    """A default as the manual writes it, with double quotes."""

    @classmethod
    def of(cls, default: Any) -> Any:
        if default is NO_DEFAULT:
            return default
        if type(default) is int and default >= 10_000:
            return cls(f"{default:_}")
        return cls(re.sub(r"'([^']*)'", lambda text: json.dumps(text[1]), repr(default)))

    def __repr__(self) -> str:
        return self.replace(" ", "\0")


def _examples(text: str, prose: Prose) -> Iterator[str]:
    yield "**Example**"
    for block in re.split(r"\n\s*\n", text):
        yield fenced(block, "pycon") if block.startswith(">>>") else prose.paragraphs(block)

"""commands.md: each command and flag, in the words of `--help`."""

import inspect
import signal
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

from cyclopts import App, Argument
from docstring_parser import parse

from firmsim.cli.commands import app
from firmsim.cli.output import CHECK_FAILED
from firmsim.errors import ConvergenceError, InputError
from reference_pages.docstrings import Undescribed
from reference_pages.prose import Prose, bold_names, fenced, joined, table

_PROSE = Prose("commands.md")
_OPENING = """\
# Commands

`python -m firmsim` is the same program as `firmsim`. It and every command take `--help`, and
`firmsim --version` prints the version."""
_STATUSES = [
    ("0", "Done", ""),
    (
        str(InputError.exit_status),
        "Bad input, or a folder, cluster or amount of memory that will not do. One message names "
        "the cause and the remedy",
        _PROSE.link("InputError"),
    ),
    (
        str(ConvergenceError.exit_status),
        "A solver or an estimator did not converge. Nothing is written",
        _PROSE.link("ConvergenceError"),
    ),
    (
        str(CHECK_FAILED),
        "A reconciliation or a validation failed. Its outputs are still written",
        "`result.passed` is `False`",
    ),
    (
        f"{128 + signal.SIGINT}, {128 + signal.SIGTERM}",
        "Stopped by Ctrl-C, or by SIGTERM",
        "`KeyboardInterrupt`",
    ),
]
_OUTPUT = """\
## Exit status

The summary goes to standard output. Progress, warnings and errors go to standard error: a bar at
a terminal, and an occasional line in a log. The wording of all of these may change, so scripts
should read the exit status and the [files](files.md)."""
_CLOSING = """\
Status 1 with a traceback is a fault in firmsim.

## Environment

`FIRMSIM_DATA` names the folder of [data sets](data.md#named-data-sets), and `NUMBA_CACHE_DIR` that
of [compiled kernels](cluster.md#read-only-installs)."""


def page() -> str:
    names = sorted((name for name in app if name[0] != "-"), key=lambda name: app[name].sort_key)
    rows = [(f"[`firmsim {name}`](#{name})", _PROSE.line(_help(name)[0])) for name in names]
    blocks = [_OPENING, table(("Command", "What it does"), rows)]
    for name in names:
        blocks += _command(name, app[name])
    statuses = table(("Status", "Meaning", "In Python"), _STATUSES)
    return joined([*blocks, _OUTPUT, statuses, _CLOSING])


def _help(name: str) -> tuple[str, str]:
    """The first line of a command's help, and the rest."""
    parsed = parse(app[name].help)
    if not parsed.short_description:
        raise Undescribed(f"The command {name} has no help. Write its docstring.")
    return parsed.short_description, parsed.long_description or ""


def _command(name: str, command: App) -> Iterator[str]:
    arguments = list(command.assemble_argument_collection(parse_docstring=True))
    usage = [_usage(each) for each in arguments if each.required]
    usage += [f"[{_usage(each)}]" for each in arguments if not each.required and not _is_flag(each)]
    if any(_is_flag(each) and not each.required for each in arguments):
        usage.append("[OPTIONS]")
    yield f"## {name}"
    yield fenced(" ".join(["firmsim", name, *usage]), "text")
    yield from map(_PROSE.paragraphs, _help(name))
    yield "\n".join(_item(name, argument) for argument in arguments)


def _is_flag(argument: Argument) -> bool:
    return argument.name.startswith("-")


def _usage(argument: Argument) -> str:
    if not _is_flag(argument):
        repeats = argument.field_info.kind is inspect.Parameter.VAR_POSITIONAL
        return f"{argument.name}..." if repeats else argument.name
    kinds = (argument.hint, *get_args(argument.hint))
    if bool in kinds:
        return argument.name
    if any(getattr(kind, "__origin__", None) is dict for kind in kinds):
        return f"{argument.name}.NAME VALUE"
    return f"{argument.name} {'PATH' if Path in kinds else 'N' if int in kinds else 'TEXT'}"


def _item(command: str, argument: Argument) -> str:
    if not argument.parameter.help:
        raise Undescribed(f"{argument.name} of firmsim {command} has no help. Write some.")
    terms = []
    if choices := argument.get_choices():
        terms.append(" or ".join(f"`{choice}`" for choice in choices))
    default = argument.field_info.default
    if default not in (inspect.Parameter.empty, None, False):
        terms.append(f"default `{default}`")
    head = bold_names([_usage(argument)])
    if terms:
        head += f" ({'; '.join(terms)})"
    return _PROSE.item(f"{head}:", argument.parameter.help)

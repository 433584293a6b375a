"""The commands and their flags. Each imports what it needs, so that --help is quick."""

from collections.abc import Callable, Sequence
from decimal import Decimal, InvalidOperation
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import App, CycloptsError, Parameter, Token

import firmsim
from firmsim.errors import InputError

_MOST_DIGITS = 30

app = App(
    name="firmsim",
    help="Draw millions of firms on trade data, and reconcile them with the analytic equilibrium.",
    help_epilogue="Exit status: 0 done, 2 bad input, 3 no convergence, 4 a check failed.",
    version=firmsim.__version__,
    default_parameter=Parameter(negative=()),
    help_format="plaintext",
)


def _whole_number(type_: Any, tokens: Sequence[Token]) -> int:
    """1e6 is a whole number. cyclopts alone would also take 1.5, and round it."""
    try:
        value = Decimal(tokens[0].value)
        if value.is_finite() and value == value.to_integral_value():
            if value.adjusted() >= _MOST_DIGITS:
                raise ValueError(f"It is too large. Give at most {_MOST_DIGITS} digits.")
            return int(value)
    except InvalidOperation:
        pass
    raise ValueError("Give a whole number, such as 4 or 1e6.")


Whole = Annotated[int | None, Parameter(converter=_whole_number)]
ConfigFile = Annotated[Path, Parameter(help="A TOML config file.")]
Out = Annotated[Path, Parameter(help="The folder for the results. They replace its earlier run's.")]
NoReport = Annotated[bool, Parameter(help="Do not write report.html.", show_default=False)]
Threads = Annotated[
    Whole, Parameter(help="By default every usable core. Results do not depend on it.")
]
Scheduler = Annotated[
    str | None,
    Parameter(
        help='A dask scheduler\'s address, or "local" for worker processes on this machine. A job '
        "with no simulated firms, sensitivity points or bootstrap draws warns, and runs without it."
    ),
]
Draws = Annotated[
    Whole, Parameter(help="In place of the config's draws or its std_error, such as 1e7.")
]


def parse(arguments: Sequence[str]) -> Callable[[], int | None]:
    """The command that the arguments ask for, ready to call."""
    try:
        command, bound, _ = app.parse_args(arguments, print_error=False, exit_on_error=False)
    except CycloptsError as error:
        name = f" {arguments[0]}" if arguments and arguments[0] in app else ""
        raise InputError(f"{str(error).strip()} See firmsim{name} --help.") from error
    return partial(command, *bound.args, **bound.kwargs)


@app.command(sort_key=1)
def demo(*, out: Out = Path("firmsim-demo")) -> int:
    """Run the main job on built-in data, offline.

    It cuts trade costs by 10% in a synthetic world under BEJK, and then draws EKK's French firms,
    whose results go in the subfolder ekk-france.
    """
    from firmsim.cli.demo import run_demo

    return run_demo(out)


@app.command(sort_key=1.5)
def init(kind: str | None = None, /, *, out: Path = Path()) -> None:
    """Write a commented config and small invented tables that run as they are.

    Args:
        kind: A model, such as melitz, or an estimator, such as estimate_gravity. Without it, the
            kinds are listed.
        out: The folder for config.toml and the tables. No file is ever overwritten.
    """
    from firmsim.cli.starting import start

    start(kind, out)


@app.command(sort_key=2)
def run(
    config: ConfigFile,
    /,
    *,
    out: Out,
    draws: Draws = None,
    seed: Annotated[Whole, Parameter(help="In place of the config's seed.")] = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> int:
    """Solve, simulate, reconcile and report. A long run that was stopped resumes."""
    from firmsim.cli.running import carry_out
    from firmsim.config import jobs
    from firmsim.config.document import read_config

    settings = read_config(config).with_simulation(draws=draws, seed=seed)
    return carry_out(
        jobs.RUN, settings, out, threads=threads, scheduler=scheduler, report=not no_report
    )


def _plain_job(name: str, summary: str, sort_key: int) -> None:
    def command(
        config: ConfigFile,
        /,
        *,
        out: Out,
        threads: Threads = None,
        scheduler: Scheduler = None,
        no_report: NoReport = False,
    ) -> int:
        from firmsim.cli.running import carry_out
        from firmsim.config import jobs
        from firmsim.config.document import read_config

        job = getattr(jobs, name.upper())
        return carry_out(
            job,
            read_config(config),
            out,
            threads=threads,
            scheduler=scheduler,
            report=not no_report,
        )

    app.command(command, name=name, help=summary, sort_key=sort_key)


_plain_job("solve", "Solve the analytic equilibrium alone.", 3)
_plain_job("estimate", "Estimate parameters by the method in the config's [estimate].", 4)


@app.command(sort_key=5)
def check(
    config_or_flows: Path,
    /,
    *,
    year: Whole = None,
    direction: Literal["exports", "imports"] | None = None,
    columns: dict[str, str] | None = None,
    drop: list[str] | None = None,
    output: Path | None = None,
    tariffs: Path | None = None,
    tariff_unit: Literal["fraction", "percent"] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    keep: list[str] | None = None,
    sum_to: str | None = None,
    code_digits: Whole = None,
    scale: dict[str, float] | None = None,
    domestic: Literal["flows", "output"] | None = None,
) -> None:
    """Read the data and say what was understood.

    Given a config, it also checks the model and the shocks, without solving. The flags are for a
    bare file, and each is the [data] key of its name. An option for one table needs a config,
    except --scale.

    Args:
        config_or_flows: A TOML config file, a table of flows, an input-output table or GTAP's data.
        year: The year to take from a panel.
        direction: What the reporter, or a matrix's row, reports.
        columns: Your name for one of ours, as in `--columns.value trade_usd`.
        drop: A label to leave out, such as World. May be repeated.
        output: A table of gross output, from which to derive domestic flows.
        tariffs: A table of tariffs to levy on the flows.
        tariff_unit: How tariffs are written.
        encoding: The text encoding, such as cp1252.
        decimal: The decimal mark.
        sheet: The sheet of a workbook.
        keep: A country or sector to read, leaving out the others. May be repeated.
        sum_to: Add products up: a number of digits, "all", or a table of product and sector.
        code_digits: The length of the product codes to read, where there are several levels.
        scale: What to multiply a table's money by, as in `--scale.output 0.001`.
        domestic: The table that prevails where both give domestic sales.
    """
    from firmsim.cli.checking import check_input

    flags = {
        "year": year,
        "direction": direction,
        "columns": columns,
        "drop": drop,
        "output": output,
        "tariffs": tariffs,
        "tariff_unit": tariff_unit,
        "encoding": encoding,
        "decimal": decimal,
        "sheet": sheet,
        "keep": keep,
        "sum_to": sum_to,
        "code_digits": code_digits,
        "scale": scale,
        "domestic": domestic,
    }
    given = {key: value for key, value in flags.items() if value is not None}
    check_input(config_or_flows, given)


@app.command(sort_key=6)
def validate(*groups: str, out: Path | None = None, download: bool = False) -> int:
    """Set published results beside ours.

    Args:
        groups: The groups of checks to run. By default all.
        out: A folder for validation.csv, run.json and report.html.
        download: Fetch the data sets that are absent. Otherwise their checks are not run.
    """
    from firmsim.cli.validation import run_validation

    return run_validation(groups, out, download=download)


@app.command(sort_key=7)
def report(
    folder: Path,
    /,
    *,
    figures: Literal["pdf", "png"] | None = None,
    latex: Annotated[bool, Parameter(show_default=False)] = False,
    sector: str | None = None,
) -> None:
    """Write the report of saved results, and its figures and tables as files.

    Args:
        folder: A folder of results.
        figures: Also write each figure there, as figure-NAME.pdf or figure-NAME.png.
        latex: Also write each table of up to 2,000 rows there, as table-NAME.tex, for LaTeX with
            booktabs. table-main.tex is the main table, in which changes are percentages.
        sector: The sector whose firms the charts show. By default the home's largest exporter.
    """
    from firmsim.cli.output import show, shown_warnings
    from firmsim.report.files import write_report
    from firmsim.runtime.files import expanded

    folder = expanded(folder)
    with shown_warnings():
        written = write_report(folder, figures, sector, latex=latex)
        show("\n".join(str(folder / name) for name in written))

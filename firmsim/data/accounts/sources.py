"""An input-output table or GTAP's data as a World, before any other table is joined to it."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from firmsim.data.gtap.booking import book_gtap
from firmsim.data.gtap.files import gtap_paths
from firmsim.data.gtap.headers import read_headers
from firmsim.data.input_output.booking import book_table
from firmsim.data.input_output.pymrio_systems import (
    holds_system,
    is_system,
    load_system,
    matrix_of,
    system_checksums,
)
from firmsim.data.input_output.roles import roles_of
from firmsim.data.kinds import KINDS
from firmsim.data.options import options_for
from firmsim.data.reader.formats import sources
from firmsim.data.reader.formats.opening import NamedFrame
from firmsim.data.reader.layout.labelled_matrix import LabelledMatrix, read_matrix
from firmsim.data.reader.numbers import times
from firmsim.data.reader.options import Options
from firmsim.data.reader.tidy import Table
from firmsim.data.reader.units import Unit, unit_alone
from firmsim.data.table import parse
from firmsim.errors import FirmsimWarning, InputError
from firmsim.world import World

WHOLE_ACCOUNTS = ("input_output", "gtap")  # each stands in place of flows
_GTAP_UNIT = Unit(multiple=1e6, currency="USD")


@dataclass(frozen=True, eq=False)
class Booked:
    world: World
    summary: Table  # with no rows: its name, notes, unit, labels and the options that it used

    def flows_table(self) -> Table:
        """For a regression. The user's options have had their effect, so none is given again."""
        frame = self.world.to_frame()
        if not self.world.tariffs.any():
            frame = frame.drop(columns="tariff")
        kind = replace(KINDS["flows"], tariffs_at_home=True)
        table = parse(NamedFrame(self.summary.name, frame), kind, {"tariff_unit": "fraction"})
        return replace(table, notes=self.summary.notes, unit=self.summary.scaled_unit)


def read_whole_accounts(key: str, source: Any, given: Mapping[str, Any]) -> Booked:
    options = options_for(KINDS[key], given, main=False, ours=False)
    booked = _input_output(source, options) if key == "input_output" else _gtap(source, options)
    summary = replace(booked.summary, scale=options.scale, scale_by_name=options.scale_by_name)
    summary.used.update(("scale", "min_value_added"))
    world = replace(booked.world, unit=str(summary.scaled_unit))
    if options.scale is not None:
        world = replace(world, flows=times(world.flows, options.scale))
    return Booked(world, summary)


def holds_table(path: Path, given: Mapping[str, Any]) -> bool:
    """Whether a file has industries on both sides, and columns of final use."""
    try:
        options = options_for(KINDS["input_output"], given, main=False, ours=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FirmsimWarning)
            return bool(roles_of(read_matrix(path, "input_output", options, [])).final_uses)
    except InputError:
        return False


def _input_output(source: Any, options: Options) -> Booked:
    notes: list[str] = []
    checksums: dict[str, str] = {}
    took_year = False
    if is_system(source):
        matrix = matrix_of(source, "The pymrio system")
    elif isinstance(source, pd.DataFrame):
        matrix = read_matrix(source, "input_output", options, notes)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The input-output table is a {type(source).__name__}. Give a path, a DataFrame with "
            "labels on both sides, or a pymrio system."
        )
    elif holds_system(Path(source)):
        system, took_year = load_system(Path(source), options.year, notes)
        matrix = matrix_of(system, Path(source).name)
        checksums = system_checksums(Path(source))
    else:
        matrix = read_matrix(source, "input_output", options, notes)
        checksums = sources.checksums_of(Path(source))
    world, known = book_table(matrix, options, notes)
    summary = Table(
        name=matrix.name,
        kind=KINDS["input_output"],
        frame=pd.DataFrame(columns=["sector", "year"] if took_year else ["sector"]),
        notes=notes,
        checksums=checksums,
        unit=_unit(matrix),
        used=set(matrix.used),
        known=known,
    )
    return Booked(world, summary)


def _unit(matrix: LabelledMatrix) -> Unit:
    """From a title that is a unit and nothing else, such as WIOD's "(millions of US$)"."""
    units = {unit_alone(title.strip("()[] ")) for title in matrix.titles} - {None}
    unit = units.pop() if len(units) == 1 else None
    return unit or Unit()


def _gtap(source: Any, options: Options) -> Booked:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The GTAP data are a {type(source).__name__}. Give basedata.har's path.")
    notes: list[str] = []
    paths = gtap_paths(Path(source))
    data = read_headers(paths)
    world = book_gtap(data, notes)
    named = {label for option in (options.drop, options.keep) for label in _all_of(option)}
    if own := sorted(named & {*world.countries, *world.sectors}):
        raise InputError(
            f"drop and keep cannot choose among the labels of {data.name}, such as {own[0]!r}: its "
            "accounts would not balance. Merge them with [aggregate], or aggregate in Python."
        )
    summary = Table(
        name=data.name,
        kind=KINDS["gtap"],
        frame=pd.DataFrame(columns=["sector"]),
        notes=notes,
        checksums=paths.checksums,
        unit=_GTAP_UNIT,
        known={"countries": list(world.countries), "sectors": list(world.sectors)},
    )
    return Booked(world, summary)


def _all_of(by_axis: Mapping[str, tuple[str, ...]]) -> list[str]:
    return [label for labels in by_axis.values() for label in labels]

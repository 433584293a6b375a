"""What must hold within one table, whatever it is used for."""

from dataclasses import replace

import numpy as np

from firmsim.data import labels, limits
from firmsim.data.kinds import COUNTRY_COLUMNS, SECTOR_COLUMNS
from firmsim.data.messages import caveat, counted, listed, quoted
from firmsim.data.options import Options
from firmsim.data.tidy import Table
from firmsim.errors import InputError, unknown_name

_HIGHEST_USUAL_TARIFF = 3.0
_LONGEST_DISTANCE = 12_500  # miles: half way round the Earth


def checked(table: Table, options: Options, *, rate_stated: bool) -> Table:
    """The rows asked for, once they are known to be sound."""
    table = _without_dropped(_of_year(table, options), options)
    limits.check_labels(
        table.name,
        regions=len(table.labels(*COUNTRY_COLUMNS)),
        sectors=len(table.labels(*SECTOR_COLUMNS)),
    )
    _refuse_empty_labels(table)
    for group in (COUNTRY_COLUMNS, SECTOR_COLUMNS, ("factor",), ("good",), ("group",)):
        _refuse_lookalikes(table, group)
    if table.kind.name in ("flows", "sellers", "firms"):
        _refuse_totals(table, "countries", COUNTRY_COLUMNS)
    if table.kind.name in ("flows", "sellers", "firms", "output"):
        _refuse_totals(table, "sectors", SECTOR_COLUMNS)
    for name in filter(table.__contains__, table.kind.tariffs):
        table = _checked_tariffs(table, name, rate_stated)
        if not rate_stated:
            _note_unit_of_flows(table, options)
    _refuse_bad_numbers(table)
    _refuse_duplicates(table)
    if "distance" in table.kind.numbers and "distance" in table:
        _note_kilometres(table)
    return table


def years_of(table: Table) -> list[int]:
    return sorted(table.frame["year"].unique().tolist()) if "year" in table else []


def require_one_year(table: Table) -> None:
    if len(years := years_of(table)) > 1:
        raise InputError(
            f"{table.name} is a panel of the years {listed(years, 80)}. Choose one, as in "
            f"year = {years[-1]}."
        )


def require_year_column(tables: list[Table], year: int | None) -> None:
    if year is not None and not any("year" in table for table in tables):
        raise InputError(
            f"{tables[0].name} has no year column, but year is {year}. Leave year out, or name "
            'the column with columns = { year = "..." }.'
        )


def _of_year(table: Table, options: Options) -> Table:
    years = years_of(table)
    if options.year is None and options.of_flows and len(years) > 1:
        options = replace(options, year=options.of_flows.year)
    if options.year is None or not years:
        return table
    if options.year not in years:
        ignore = f", or set columns.{table.kind.name}.year = false" * (not options.main)
        raise InputError(
            f"{table.name} has no rows for {options.year}. Choose one of {listed(years, 80)}"
            f"{ignore}."
        )
    if len(years) > 1:
        table.notes.append(f"{table.name}: kept {options.year}, of {len(years)} years.")
    return table.keep(table.frame["year"].to_numpy() == options.year)


def _without_dropped(table: Table, options: Options) -> Table:
    columns = COUNTRY_COLUMNS + SECTOR_COLUMNS
    known = table.labels(*columns)
    if options.main:
        for label in set(options.drop).difference(known):
            raise unknown_name(f"label to drop from {table.name}", label, known)
    present = [label for label in options.drop if label in known]
    if not present:
        return table
    dropped = table.has_label(present, *columns)
    if dropped.all():
        raise InputError(f"{table.name} has no rows left without {quoted(present)}. Drop fewer.")
    table.notes.append(
        f"{table.name}: dropped {counted(dropped.sum(), 'row')} of {quoted(present)}, as asked."
    )
    return table.keep(~dropped)


def _refuse_empty_labels(table: Table) -> None:
    for name in table.kind.labels:
        if name in table.kind.may_be_empty or "" not in table.labels(name):
            continue
        remedy = "Fill it in on every row, or delete the row."
        if name in COUNTRY_COLUMNS:
            remedy += (
                " If it was NA (Namibia), another program took it for a missing value: in pandas, "
                "read with keep_default_na=False."
            )
        table.refuse(table.has_label([""], name), f"the {name} is empty", remedy)


def _refuse_lookalikes(table: Table, columns: tuple[str, ...]) -> None:
    seen: dict[str, str] = {}
    for label in table.labels(*columns):
        other = seen.setdefault(labels.squeezed(label), label)
        if other != label:
            rare, usual = sorted((label, other), key=lambda x: table.has_label([x], *columns).sum())
            table.refuse(
                table.has_label([rare], *columns),
                f"{rare!r} differs from {usual!r} only in case, spaces or punctuation",
                "Spell it one way throughout.",
            )


def _refuse_totals(table: Table, what: str, columns: tuple[str, ...]) -> None:
    known = table.labels(*columns)
    totals = [label for label in known if labels.is_total(label)]
    if totals and len(known) > 1:
        drop = ", ".join(f'"{label}"' for label in totals)
        table.refuse(
            table.has_label(totals, *columns),
            f"{quoted(totals)} looks like a total of the other {what}, so sales would be counted "
            "twice",
            f"Leave it out with drop = [{drop}]. If it is the remainder, rename it, as in 'Rest "
            "of world'.",
        )


def _note_unit_of_flows(table: Table, options: Options) -> None:
    if options.of_flows and options.of_flows.tariff_unit == "percent":
        caveat(
            table.notes,
            f"{table.name}: tariffs were read as fractions (0.05 is 5%), though those of the flows "
            'are in percent. Set tariff_unit = "percent" or tariff_unit = "fraction" to settle it.',
        )


def _checked_tariffs(table: Table, name: str, unit_stated: bool) -> Table:
    tariffs = table.numbers(name)
    domestic = table.is_domestic()
    if (at_home := domestic & np.isnan(tariffs)).any():
        table.notes.append(f"{table.name}: empty tariffs on domestic sales were read as zero.")
        table.frame[name] = tariffs = np.where(at_home, 0.0, tariffs)
    high = tariffs >= 1
    # Real schedules have a few peaks above 100%. In percent, nearly every rate is 1 or more.
    mostly_high = high.sum() > (tariffs > 0).sum() / 4
    if not unit_stated:
        table.refuse(
            high if mostly_high else tariffs > _HIGHEST_USUAL_TARIFF,
            "the tariff is {}, which looks like a percentage, but 0.05 is 5%",
            'Set tariff_unit = "percent", or tariff_unit = "fraction" if tariffs of 100% and more '
            "are meant. If the column is 1 + tariff, subtract 1.",
            show=name,
        )
    table.refuse(tariffs <= -1, "the tariff is {}", "Give a rate above -1.", show=name)
    table.refuse(
        domestic & (tariffs != 0),
        "the tariff on domestic sales is {}",
        "Set it to 0: tariffs apply only across a border.",
        show=name,
    )
    if high.any() and not unit_stated:
        table.notes.append(
            f"{table.name}: {counted(high.sum(), 'tariff')} of 100% or more, up to "
            f"{np.nanmax(tariffs):.0%} ({table.describe_row(int(np.nanargmax(tariffs)))})."
        )
    if (negative := tariffs < 0).any():
        caveat(
            table.notes,
            f"{table.name}: {counted(negative.sum(), 'negative tariff')}, the first in row "
            f"{table.frame.index[negative.argmax()]}, read as import subsidies.",
        )
    return table


def _refuse_bad_numbers(table: Table) -> None:
    kind = table.kind
    for name in filter(table.__contains__, kind.numbers):
        values = table.numbers(name)
        if name not in kind.may_be_empty:
            zero = "" if name in kind.positive else "write 0 if it is zero, "
            table.refuse(
                np.isnan(values),
                f"the {name} is empty or missing, which is not the same as zero",
                f"Fill it in, {zero}or delete the row.",
            )
        table.refuse(np.isinf(values), f"the {name} is infinite", "Give a finite number.")
        if name not in kind.signed:
            fault = f"the {name} is negative ({{}})"
            table.refuse(values < 0, fault, "Correct it or delete the row.", show=name)
        if name in kind.positive:
            table.refuse(values == 0, f"the {name} is 0", "Correct it or delete the row.")


def _refuse_duplicates(table: Table) -> None:
    keys = [name for name in (*table.kind.labels, "year") if name in table and name != "group"]
    if not keys:
        return
    repeated = table.frame.duplicated(keys).to_numpy()
    if not repeated.any():
        return
    at = int(repeated.argmax())
    same = (table.frame[keys] == table.frame[keys].iloc[at]).all(axis=1)
    absent = [name for name in ("sector", "year") if name in table.kind.fields and name not in keys]
    remedy = "Delete the copies, or add them up if they are parts."
    if absent:
        remedy += f' If a column tells them apart, name it: columns = {{ {absent[0]} = "..." }}.'
    table.refuse(repeated, f"a duplicate of row {table.frame.index[same][0]}", remedy)


def _note_kilometres(table: Table) -> None:
    distance = table.numbers("distance")
    if (distance > _LONGEST_DISTANCE).any():
        caveat(
            table.notes,
            f"{table.name}: distances reach {np.nanmax(distance):,.0f}, which is too far for "
            "miles. If they are kilometres, name the column distance_km to have them converted.",
        )

"""What must hold within one table, whatever it is used for."""

from dataclasses import replace

import numpy as np

from firmsim.data.reader import labels
from firmsim.data.reader.kinds import AXES, COUNTRY_COLUMNS, SECTOR_COLUMNS
from firmsim.data.reader.messages import caveat, quoted
from firmsim.data.reader.options import Options
from firmsim.data.reader.products import refuse_nested
from firmsim.data.reader.tidy import Table
from firmsim.data.reader.units import LOCAL_CURRENCY
from firmsim.errors import InputError
from firmsim.messages import counted, listed

_SALES_BY_SECTOR = ("flows", "sellers", "firms", "output")
_HIGHEST_USUAL_TARIFF = 3.0
_LONGEST_DISTANCE = 12_500  # miles: half way round the Earth


def checked_rows(table: Table, options: Options) -> Table:
    """The table, once each row is known to be sound. This comes before rows are summed."""
    _refuse_empty_labels(table)
    for group in (COUNTRY_COLUMNS, SECTOR_COLUMNS, ("factor",), ("good",), ("group",)):
        _refuse_lookalikes(table, group)
    if table.kind.name in ("flows", "sellers", "firms"):
        _refuse_totals(table, "countries", COUNTRY_COLUMNS)
    if table.kind.name in _SALES_BY_SECTOR:
        _refuse_totals(table, "sectors", SECTOR_COLUMNS)
    if table.kind.name == "factors":
        _refuse_totals(table, "factors", ("factor",))
    for name in filter(table.__contains__, table.kind.tariffs):
        table = _checked_tariffs(table, name, table.tariff_unit_known)
        if not table.tariff_unit_known:
            _note_unit_of_flows(table, options)
    _refuse_bad_numbers(table, options)
    return table


def checked_whole(table: Table, options: Options) -> Table:
    """The table, once its rows are known not to overlap."""
    _refuse_duplicates(table, options)
    if "sum_to" in table.used:
        _refuse_lookalikes(table, COUNTRY_COLUMNS)  # which may have come in different pieces
    elif table.kind.name in _SALES_BY_SECTOR and "sector" in table:
        by_sector = table.frame.groupby("sector", observed=True)[table.kind.numbers[0]].sum()
        refuse_nested(table.name, by_sector.to_dict(), table.notes)
    if "distance" in table.kind.numbers and "distance" in table:
        _note_distances(table)
    if table.unit.currency == LOCAL_CURRENCY and len(table.labels("country", "exporter")) > 1:
        caveat(
            table.notes,
            f"{table.name} is in local currency. Unless its countries share one, convert the rows "
            "to one currency.",
        )
    return _without_missing(table) if _drops_missing(table, options) else table


def refuse_shares(table: Table) -> None:
    """Factor payments may be given as shares within each product, and those cannot be added."""
    if table.kind.name != "factors":
        return
    totals = table.frame.groupby(["country", "sector"], observed=True)["value"].sum()
    if np.allclose(totals, 1, rtol=0.02) or np.allclose(totals, 100, rtol=0.02):
        raise InputError(
            f"{table.name} holds shares within each product, which cannot be added up. Give "
            "payments in money, or give the shares of the sectors that sum_to makes."
        )


def _drops_missing(table: Table, options: Options) -> bool:
    return options.missing == "drop" and table.kind.name == "flows"


def _without_missing(table: Table) -> Table:
    gaps = np.isnan(table.numbers("value"))
    if not gaps.any():
        return table
    if gaps.all():
        raise InputError(f"{table.name} has no value in any row. Fill them in.")
    table.notes.append(f"{table.name}: left out {counted(gaps.sum(), 'missing flow')}, as asked.")
    missing = tuple(table.frame.loc[gaps, table.keys].to_dict("records"))
    return replace(table.keep(~gaps), missing=missing)


def years_of(table: Table) -> list[int]:
    return sorted(table.frame["year"].unique().tolist()) if "year" in table else []


def require_one_year(table: Table) -> None:
    if len(years := years_of(table)) > 1:
        raise InputError(
            f"{table.name} is a panel of the years {listed(years, 80)}. Choose one, as in "
            f"year = {years[-1]}."
        )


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
            rows = {each: table.has_label([each], *columns).sum() for each in (label, other)}
            rare, usual = sorted(rows, key=rows.__getitem__)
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
        remedy = f"Leave it out with drop = [{drop}]" if what in AXES else "Delete its rows"
        table.refuse(
            table.has_label(totals, *columns),
            f"{quoted(totals)} looks like a total of the other {what}, so sales would be counted "
            "twice",
            f"{remedy}. If it is the remainder, rename it, as in 'Rest of world'.",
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
        tariffs = np.where(at_home, 0.0, tariffs)
        table.frame[name] = tariffs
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
    if not table.kind.tariffs_at_home:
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


def _refuse_bad_numbers(table: Table, options: Options) -> None:
    kind = table.kind
    for name in filter(table.__contains__, kind.numbers):
        values = table.numbers(name)
        if name not in kind.may_be_empty:
            gaps = np.isnan(values)
            if _drops_missing(table, options):
                gaps &= ~np.isnan(table.numbers("value"))
            table.refuse(
                gaps,
                f"the {name} is empty or missing, which is not the same as zero",
                _gap_remedy(table, name),
            )
        table.refuse(np.isinf(values), f"the {name} is infinite", "Give a finite number.")
        if name not in kind.signed:
            fault = f"the {name} is negative ({{}})"
            table.refuse(values < 0, fault, "Correct it or delete the row.", show=name)
        if name in kind.positive:
            table.refuse(values == 0, f"the {name} is 0", "Correct it or delete the row.")


def _gap_remedy(table: Table, name: str) -> str:
    if name in table.kind.tariffs and table.kind.name == "flows":
        return "Fill it in, or write 0 if it is zero."  # deleting the row would lose its trade
    if name in table.kind.positive:
        return "Fill it in, or delete the row."
    remedy = "Fill it in, write 0 if it is zero, or delete the row."
    if table.kind.name == "flows" and "distance" in table.kind.numbers:
        remedy = (
            "Fill it in, or write 0 if it is zero. To leave it out of a regression, set missing = "
            '"drop": a row that is deleted counts as zero.'
        )
    return remedy


def _refuse_duplicates(table: Table, options: Options) -> None:
    keys = table.keys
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
    if "sector" in absent and table.kind.additive and options.main:
        remedy += ' To add up products, set sum_to = "all".'
    table.refuse(repeated, f"a duplicate of row {table.frame.index[same][0]}", remedy)


def _note_distances(table: Table) -> None:
    distance = table.numbers("distance")
    if "distance" in table.doubts:
        table.notes.append(table.doubts["distance"])
    elif table.kind.name == "covariates" and (distance > _LONGEST_DISTANCE).any():
        caveat(
            table.notes,
            f"{table.name}: distances reach {np.nanmax(distance):,.0f}, which is too far for "
            'miles. If they are kilometres, set distance_unit = "km" to have them converted.',
        )

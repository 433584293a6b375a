"""A column's numbers in firmsim's units: rates as fractions, and distance in miles."""

from dataclasses import replace

from firmsim.arrays import Floats
from firmsim.data.reader.kinds import Kind
from firmsim.data.reader.layout.header import fold, unit_of
from firmsim.data.reader.messages import caveat
from firmsim.data.reader.numbers import NumberColumn, from_percent, times
from firmsim.data.reader.options import Options
from firmsim.data.reader.units import Unit, is_logarithm, length_in, unit_in
from firmsim.errors import InputError

KM_PER_MILE = 1.609344
_PER_MILE = {
    "miles": 1.0,
    "km": KM_PER_MILE,
    "metres": 1000 * KM_PER_MILE,
    "nautical miles": KM_PER_MILE / 1.852,
}


def measured(
    column: NumberColumn, values: Floats, name: str, kind: Kind, options: Options
) -> Floats:
    """The values of the kind's column `name`, given what its heading and the options say."""
    if column.percent.any() and name not in kind.rates:
        raise InputError(
            f"{column.where(int(column.percent.argmax()))}: {column.heading} has a percent "
            f"sign, but the {name} is not a rate. Write it as a plain number."
        )
    if name in kind.amounts:
        return _amounts(column, values, name, kind.name, options)
    if name in kind.counts:
        return _counts(column, values, name)
    if name in kind.tariffs:
        return _tariffs(column, values, options.tariff_unit)
    if name in kind.rates:
        return _rates(column, values, name, None)
    _refuse_other_measure(column, name, kind)
    if name == "distance":
        return _miles(column, values, options.distance_unit)
    return values


def is_in_percent(column: NumberColumn) -> bool:
    return bool(column.percent.any()) or unit_of(column.heading) == "percent"


def money_unit(column: NumberColumn) -> Unit:
    """The heading's unit. A sign in the cells gives the currency, but not the multiple."""
    unit = unit_in(column.heading)
    if unit.currency is None and (sign := column.currency_sign()):
        return replace(unit, currency=unit_in(sign).currency)
    return unit


def distance_unit(heading: str, stated: str | None) -> str | None:
    """None if nothing says it. Only firmsim's own heading, `distance`, implies miles."""
    implied = "miles" if fold(heading) == "distance" else None
    return stated or length_in(heading) or implied


def _refuse_other_measure(column: NumberColumn, name: str, kind: Kind) -> None:
    """A heading's unit can show that a column is not what its name suggests."""
    start = f"{column.table}: {column.heading!r} was taken for the {name}, but"
    if is_logarithm(column.heading) and name not in kind.signed:
        raise InputError(f"{start} it is a logarithm. Give it in levels, under a plain heading.")
    is_ratio = name == "markup" or name.endswith("_ratio")
    if is_ratio and unit_of(column.heading) == "percent":
        raise InputError(f"{start} it is in percent. Give the ratio: 1.25 for 25% more.")
    unit = unit_in(column.heading)
    if name == "weight" and unit.not_money and unit_of(column.heading) != "percent":
        raise InputError(
            f"{start} a weight here is the number of firms that a row stands for, and this is in "
            f"{unit.not_money!r}. Ignore it with columns = {{ weight = false }}."
        )


def _amounts(
    column: NumberColumn, values: Floats, name: str, table: str, options: Options
) -> Floats:
    if options.scale is not None:
        column.notes.append(f"{column.table}: {name} was multiplied by {options.scale:g}.")
    words = unit_in(column.heading).not_money
    if words and not options.scale_by_name:
        raise InputError(
            f"{column.table}: {column.heading!r} was taken for the {name}, but {words!r} shows "
            "that it is not an amount of money. Name the column that is, with columns = "
            f'{{ {name} = "..." }}. If this one is meant, give its price, or 1, as in '
            f"scale.{table} = 1."
        )
    return values if options.scale is None else times(values, options.scale)


def _counts(column: NumberColumn, values: Floats, name: str) -> Floats:
    unit = unit_in(column.heading)
    if unit.currency or unit.not_money:
        raise InputError(
            f"{column.table}: {column.heading!r} was taken for the number of {name}, but its unit "
            f'is not that of a count. Name the column that is, with columns = {{ {name} = "..." }}.'
        )
    if unit.multiple is None:
        return values
    column.notes.append(f"{column.table}: {column.heading!r} was multiplied by {unit}.")
    return values * unit.multiple


def _tariffs(column: NumberColumn, values: Floats, stated: str | None) -> Floats:
    if stated is None and unit_of(column.heading) != "percent" and money_unit(column).currency:
        raise InputError(
            f"{column.table}: {column.heading!r} is in money, so it is a specific duty or revenue, "
            "but a tariff is a rate. Divide it by the value on which it is paid, and take the "
            "currency out of the heading and the cells."
        )
    if stated == "fraction" and column.percent.any():
        caveat(
            column.notes,
            f"{column.table}: tariff_unit has no effect, since {column.heading} has percent signs. "
            "Remove it.",
        )
    return _rates(column, values, "tariff", stated)


def _rates(column: NumberColumn, values: Floats, name: str, stated: str | None) -> Floats:
    if column.percent.any() or (stated or unit_of(column.heading)) != "percent":
        return values
    # A spreadsheet shows 0.05 as 5%, so such a heading may stand over fractions.
    if not stated and (values > 0).any() and not (values > 1).any():
        raise InputError(
            f"{column.table}: {column.heading!r} says percent, but no number in it is "
            "above 1. If 0.05 is 5%, take the unit out of the heading; if it is 0.05%, "
            "divide by 100 as well."
        )
    column.notes.append(f"{column.table}: {name} was read as percent.")
    return from_percent(values)


def _miles(column: NumberColumn, values: Floats, stated: str | None) -> Floats:
    headed = length_in(column.heading)
    if stated and headed and stated != headed:
        raise InputError(
            f"{column.table}: {column.heading!r} is in {headed}, but distance_unit is {stated!r}. "
            "Leave distance_unit out, or correct the heading."
        )
    unit = distance_unit(column.heading, stated)
    if unit is None:
        return values
    multiple = unit_in(column.heading).multiple or 1
    if unit != "miles" or multiple != 1:
        source = unit if multiple == 1 else f"{multiple:g} {unit}"
        column.notes.append(f"{column.table}: distance was converted from {source} to miles.")
    return values * multiple / _PER_MILE[unit]

"""Amounts of money in different tables, brought to one unit."""

from dataclasses import replace

from firmsim.data.reader.messages import caveat
from firmsim.data.reader.numbers import times
from firmsim.data.reader.tidy import Table
from firmsim.data.reader.units import LOCAL_CURRENCY, Unit
from firmsim.errors import InputError


def in_unit_of(table: Table, main: Table) -> Table:
    """`table` with its amounts in the unit of the table `main`."""
    has_money = any(name in table for name in table.kind.amounts)
    if has_money and not (main.scale_by_name or table.scale_by_name):
        for doubt in filter(None, (main.unit_doubt, table.unit_doubt)):
            caveat(table.notes, doubt)
    return in_unit(table, main.scaled_unit, main.name, settled=main.scale_by_name)


def in_unit(table: Table, wanted: Unit, whose: str, *, settled: bool = False) -> Table:
    """Convert between multiples of one currency. Any other difference is the user's to settle."""
    columns = [name for name in table.kind.amounts if name in table]
    own = table.scaled_unit
    if not columns or own == wanted:
        return table
    factor = _certain_factor(own, wanted)
    remedy = (
        f"Give the number that turns the first into the second, as in scale.{table.kind.name} = "
        "0.001 from dollars to thousands of dollars, or 1 if they are the same."
    )
    differ = f"{table.name} is in {_named(own)}, and {whose} in {_named(wanted)}"
    if settled or table.scale_by_name:
        if factor is not None and abs(factor - 1) > 1e-9:
            caveat(table.notes, f"After scale, by their headings {differ}. Check scale.")
        return table
    if factor is None:
        _doubt(table, own, wanted, f"{differ}. {remedy}")
        return table
    if factor == 1:
        return table
    table.notes.append(f"{table.name}: converted from {own} to {wanted}, as in {whose}.")
    converted = {name: times(table.numbers(name), factor) for name in columns}
    return replace(table, frame=table.frame.assign(**converted), unit=wanted, scale=None)


def _certain_factor(own: Unit, wanted: Unit) -> float | None:
    if own.multiple is None or wanted.multiple is None or not own.same_currency(wanted):
        return None
    return own.multiple / wanted.multiple


def _doubt(table: Table, own: Unit, wanted: Unit, message: str) -> None:
    """Refuse units that are known to differ, and warn where only one side gives a multiple."""
    currencies = (own.currency, wanted.currency)
    if None not in currencies and not own.same_currency(wanted):
        if LOCAL_CURRENCY in currencies:
            message += " If countries have different currencies, convert each in the file."
        raise InputError(message)
    if (own.multiple or 1) == (wanted.multiple or 1):
        return
    if own.multiple is not None and wanted.multiple is not None:
        raise InputError(message)
    caveat(table.notes, f"Read as they stand, though {message}")


def _named(unit: Unit) -> str:
    if not unit:
        return "no stated unit"
    return str(unit) if unit.currency else f"units of {unit or 1}"

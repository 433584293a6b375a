"""The five instruments, and what each changes."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from firmsim.arguments import require_number
from firmsim.arrays import Bools
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.members import Members
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.shocks.cells import ShockLabels
from firmsim.errors import InputError


class LinkShock(Shock):
    """`country` picks the links into and out of it.

    A domestic link is shocked only if a row of the file names it, or if one country alone is
    named as both exporter and importer.
    """

    axes = ("sector", "importer", "exporter")
    no_use_for: ClassVar[tuple[str, ...]] = ("tariff_unit",)

    def _picked(self, selection: ShockLabels) -> Bools:
        touched = selection.selected("country")
        links = super()._picked(selection) & (touched[:, None] | touched)
        at_home = self.exporter == self.importer and len(self.exporter or ()) == 1
        if at_home or selection.has_domestic_rows():
            return np.asarray(links)
        return np.asarray(links & selection.foreign())


class Iceberg(LinkShock):
    """Multiply iceberg trade costs by `factor`: 0.9 is a cut of 10%."""

    instrument = "iceberg"

    def change(self, members: Members, now: Conditions) -> Conditions:
        return replace(now, iceberg=self._scaled(members, now.iceberg))


class FixedCost(LinkShock):
    """Multiply the fixed cost of selling on a link by `factor`."""

    instrument = "fixed_cost"

    def change(self, members: Members, now: Conditions) -> Conditions:
        return replace(now, fixed_cost=self._scaled(members, now.fixed_cost))


class Tariff(LinkShock):
    """Multiply tariff rates by `factor`, or set them to `value` (0.25 is 25%)."""

    instrument = "tariff"
    amounts = ("factor", "value")
    no_use_for = ()

    def _check(self, amount: str, lowest: float) -> None:
        bound = {"at_least": 0.0} if amount == "factor" else {"above": -1.0}
        require_number(f"The tariff shock's {amount}", lowest, **bound)

    def change(self, members: Members, now: Conditions) -> Conditions:
        amount, sizes, picked = self.cells(members)
        self.selection(members).require_every_product(self.axes, members.flows, picked)
        old = np.expm1(now.tariff)
        rates = np.where(picked, sizes * old if amount == "factor" else sizes, old)
        if rates.min() <= -1:
            raise InputError("The tariff shock makes a subsidy 100% or more. Use a smaller factor.")
        return replace(now, tariff=np.where(rates == old, now.tariff, np.log1p(rates)))


class Productivity(Shock):
    """Multiply the productivity of every firm in a country and sector by `factor`."""

    instrument = "productivity"
    axes = ("sector", "country")

    def change(self, members: Members, now: Conditions) -> Conditions:
        return replace(now, productivity=self._scaled(members, now.productivity))


class Deficit(Shock):
    """Multiply deficits by `factor`, or set them to `value` in the data's money.

    Countries that no deficit shock names take up the difference, in proportion to factor income.
    """

    instrument = "deficit"
    axes = ("country",)
    amounts = ("factor", "value")

    def _check(self, amount: str, lowest: float) -> None:
        require_number(f"The deficit shock's {amount}", lowest)

    def _table(self, members: Members) -> pd.DataFrame | None:
        from firmsim.equilibrium.shocks.tables import deficits_in

        table = super()._table(members)
        return None if table is None else deficits_in(table, members.unit)

    def change(self, members: Members, now: Conditions) -> Conditions:
        amount, sizes, picked = self.cells(members)
        if amount == "factor":
            deficits = sizes * now.deficit
        else:  # money that is given for a group is shared among its members
            naming = self.selection(members).column_naming("country")
            deficits = sizes * members.share_of_sales(naming)
        return replace(now, deficit=np.where(picked, deficits, now.deficit))


INSTRUMENTS: dict[str, type[Shock]] = {
    "iceberg": Iceberg,
    "tariff": Tariff,
    "fixed_cost": FixedCost,
    "productivity": Productivity,
    "deficit": Deficit,
}

"""The instruments that have a size, and what each changes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from firmsim.arguments import require_number, whole_number
from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.members import Members
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.shocks.cells import ShockLabels
from firmsim.errors import InputError

MOST_NAMED = 10_000  # the lowest place that a shock to single firms can name


class LinkShock(Shock):
    """`country` picks the links into and out of it.

    A domestic link is shocked only if a row of the file names it, or if one country alone is
    named as both exporter and importer.
    """

    axes = ("sector", "importer", "exporter")
    no_use_for: ClassVar[tuple[str, ...]] = ("tariff_unit",)

    def _picked(self, named: ShockLabels) -> Bools:
        touched = named.selected("country")
        links = super()._picked(named) & (touched[:, None] | touched)
        at_home = self.exporter == self.importer and len(self.exporter or ()) == 1
        if at_home or named.has_domestic_rows():
            return np.asarray(links)
        return np.asarray(links & named.foreign())


class Iceberg(LinkShock):
    """Multiply iceberg trade costs τ. At given prices, a link's flow moves by τ̂^−ε.

    Parameters
    ----------
    factor
        τ̂, above 0: 0.9 is a cut of 10%, and 1000 is as good as an embargo.
    file
        In place of `factor`: a path or a DataFrame, with any of `exporter`, `importer` and
        `sector`, then `factor`. A cell with no row is not shocked.
    exporter, importer, sector
        A label or a list; by default all. A domestic link is shocked only if one country alone is
        both exporter and importer, or a row of the file names it.
    country
        Only the links into or out of these countries.
    year, columns, encoding, decimal, sheet, drop, keep, code_digits, direction
        How `file` is read, as for `read_world`.
    value, tariff_unit, scale, sum_to
        These belong to other instruments. Leave them out.

    Examples
    --------
    >>> import firmsim as fs
    >>> shock = fs.Iceberg(0.9, country="Alder")
    >>> equilibrium = fs.solve(fs.load_dataset("synthetic"), fs.EK(theta=4), shocks=shock)
    >>> round(float(equilibrium.countries.set_index("country").loc["Alder", "welfare"]), 3)
    1.009
    """

    instrument = "iceberg"

    def change(self, members: Members, now: Conditions) -> Conditions:
        return replace(now, iceberg=self._scaled(members, now.iceberg))


class FixedCost(LinkShock):
    """Multiply the fixed cost F of selling on a link. At given prices, its flow moves by F̂^−η.

    Only Melitz, EKK and an oligopoly have such a cost.

    Parameters
    ----------
    factor
        Above 0: 0.5 halves the cost.
    file
        In place of `factor`: a path or a DataFrame, with any of `exporter`, `importer` and
        `sector`, then `factor`. A cell with no row is not shocked.
    exporter, importer, sector
        A label or a list; by default all. A domestic link is shocked only if one country alone is
        both exporter and importer, or a row of the file names it.
    country
        Only the links into or out of these countries.
    year, columns, encoding, decimal, sheet, drop, keep, code_digits, direction
        How `file` is read, as for `read_world`.
    value, tariff_unit, scale, sum_to
        These belong to other instruments. Leave them out.

    Examples
    --------
    >>> import firmsim as fs
    >>> model = fs.Melitz(theta=4.5, sigma=4)
    >>> shock = fs.FixedCost(0.5)
    >>> equilibrium = fs.solve(fs.load_dataset("synthetic"), model, shocks=shock)
    >>> round(float(equilibrium.countries.set_index("country").loc["Alder", "welfare"]), 3)
    1.005
    """

    instrument = "fixed_cost"

    def change(self, members: Members, now: Conditions) -> Conditions:
        return replace(now, fixed_cost=self._scaled(members, now.fixed_cost))


class Tariff(LinkShock):
    """Change tariff rates t. Buyers pay 1 + t times the price, and their country keeps the tax.

    Parameters
    ----------
    factor
        Multiplies the rate: 0.5 halves it, and 0 removes it.
    value
        In place of `factor`, the new rate: 0.25 is 25%. A value of 1 or more gives a warning,
        since 2.5 is 250%, unless `tariff_unit` settles it.
    file
        In place of either: a path or a DataFrame, with any of `exporter`, `importer` and `sector`,
        then `tariff` or `factor`. A cell with no row keeps its rate.
    exporter, importer, sector
        A label or a list; by default all. A domestic link is shocked only if one country alone is
        both exporter and importer, or a row of the file names it.
    country
        Only the links into or out of these countries.
    tariff_unit
        "fraction" or "percent", for `value` or the rates in `file`. A config's `tariff_unit` for
        all of `[data]` describes the flows alone.
    year, columns, encoding, decimal, sheet, drop, keep, code_digits, direction, scale, sum_to
        How `file` is read, as for `read_world`.

    Examples
    --------
    >>> import firmsim as fs
    >>> shock = fs.Tariff(value=0.25, importer="Alder")
    >>> equilibrium = fs.solve(fs.load_dataset("synthetic"), fs.EK(theta=4), shocks=shock)
    >>> round(float(equilibrium.countries.set_index("country").loc["Alder", "wage"]), 3)
    1.09
    """

    instrument = "tariff"
    amounts = ("factor", "value")
    no_use_for = ()

    def _check(self, amount: str, lowest: float) -> None:
        if amount == "factor":
            require_number("The tariff shock's factor", lowest, at_least=0)
        else:  # a negative rate is a subsidy
            require_number("The tariff shock's value", lowest, above=-1)

    def change(self, members: Members, now: Conditions) -> Conditions:
        amount, sizes, picked = self.sizes_on(members)
        self.labels_on(members).require_every_product(self.axes, members.flows, picked)
        old = np.expm1(now.tariff)
        new = sizes * old if amount == "factor" else sizes
        rates = np.where(picked, new, old)
        if rates.min() <= -1:
            raise InputError("The tariff shock makes a subsidy 100% or more. Use a smaller factor.")
        return replace(now, tariff=np.where(rates == old, now.tariff, np.log1p(rates)))


@dataclass(frozen=True, repr=False)
class Productivity(Shock):
    """Multiply the productivity z of every firm in a country and sector.

    It lowers variable costs, and leaves fixed and entry costs as they are.

    Parameters
    ----------
    factor
        ẑ, above 0: 1.05 is a rise of 5%.
    file
        In place of `factor`: a path or a DataFrame, with any of `country` and `sector`,
        then `factor`. A cell with no row is not shocked.
    country, sector
        A label or a list; by default all.
    largest
        Under `Oligopoly`, shock only each country's largest firms, by their baseline sales in the
        chosen sectors: 10 is the ten largest, and [1, 3] the first and the third.
    year, columns, encoding, decimal, sheet, drop, keep, code_digits
        How `file` is read, as for `read_world`.
    value, exporter, importer, direction, tariff_unit, scale, sum_to
        These belong to other instruments. Leave them out.

    Examples
    --------
    >>> import firmsim as fs
    >>> shock = fs.Productivity(1.05)
    >>> equilibrium = fs.solve(fs.load_dataset("synthetic"), fs.EK(theta=4), shocks=shock)
    >>> round(float(equilibrium.countries.set_index("country").loc["Alder", "real_wage"]), 3)
    1.05
    """

    instrument = "productivity"
    axes = ("sector", "country")

    largest: int | Sequence[int] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.largest, list | tuple | range | np.ndarray):
            places = {whole_number("A place in largest", n, 1, MOST_NAMED) for n in self.largest}
            if not places:
                raise InputError("The list for largest is empty. Name a place, or leave it out.")
            self._set("largest", tuple(sorted(places)))
        elif self.largest is not None:
            self._set("largest", whole_number("largest", self.largest, 1, MOST_NAMED))

    @property
    def places(self) -> Sequence[int]:
        """Of the firms that it names, counted from the largest. Empty if it shocks them all."""
        if isinstance(self.largest, int):
            return range(1, self.largest + 1)
        return self.largest or ()

    def change(self, members: Members, now: Conditions) -> Conditions:
        if self.places:  # it falls on drawn firms, and on nothing in the equations
            self.sizes_on(members)
            return now
        return replace(now, productivity=self._scaled(members, now.productivity))


class Deficit(Shock):
    """Change deficits D, which are final spending less income.

    Countries that no deficit shock names take up the difference, in proportion to factor income.

    Parameters
    ----------
    factor
        Multiplies the deficit: 0 removes it.
    value
        In place of `factor`, the new deficit in the data's money. A surplus is negative.
    file
        In place of either: a path or a DataFrame, with `country`, then `deficit` or `factor`.
    country
        A label or a list; by default all.
    year, columns, encoding, decimal, sheet, drop, keep, code_digits, scale
        How `file` is read, as for `read_world`.
    exporter, importer, sector, direction, tariff_unit, sum_to
        These belong to other instruments. Leave them out.

    Examples
    --------
    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> income = world.to_frame().query("exporter == 'Alder'")["value"].sum()
    >>> shock = fs.Deficit(value=0.1 * income, country="Alder")
    >>> flows = fs.solve(world, fs.EK(theta=4), shocks=shock).flows
    >>> purchases = flows.query("importer == 'Alder'")["counterfactual"].sum()
    >>> sales = flows.query("exporter == 'Alder'")["counterfactual"].sum()
    >>> round(float((purchases - sales) / income), 6)
    0.1
    """

    instrument = "deficit"
    axes: ClassVar[tuple[str, ...]] = ("country",)
    amounts = ("factor", "value")

    def _check(self, amount: str, lowest: float) -> None:
        require_number(f"The {self.instrument} shock's {amount}", lowest)

    def _table(self, members: Members) -> pd.DataFrame | None:
        from firmsim.equilibrium.shocks.tables import deficits_in

        table = super()._table(members)
        return None if table is None else deficits_in(table, members.unit)

    def change(self, members: Members, now: Conditions) -> Conditions:
        amount, sizes, picked = self.sizes_on(members)
        if amount == "factor":
            deficits = sizes * now.deficit
        else:  # money that is given for a group is shared among its members
            naming = self.labels_on(members).column_naming("country")
            deficits = sizes * members.share_of_sales(naming)
        return replace(now, deficit=np.where(picked, deficits, now.deficit))


class NetImports(Deficit):
    """Change the net imports that the flows do not record, and hold each country's whole deficit.

    The deficit in the flows then moves the other way. This is Dekle, Eaton and Kortum's
    non-manufacturing deficit. Countries that no such shock names take up the difference.

    Parameters
    ----------
    factor
        Multiplies the net imports: 0 removes them.
    value
        In place of `factor`, the new net imports in the data's money. Net exports are negative.
    file
        In place of either: a path or a DataFrame, with `country` and `sector`, then `value` or
        `factor`.
    country, sector
        A label or a list; by default all. A `value` needs a sector, if there are several.
    year, columns, encoding, decimal, sheet, drop, keep, code_digits, scale
        How `file` is read, as for `read_world`.
    exporter, importer, direction, tariff_unit, sum_to
        These belong to other instruments. Leave them out.

    Examples
    --------
    A sells 10 of services to B outside the flows, and so buys 10 more in goods than it sells:

    >>> import firmsim as fs
    >>> import pandas as pd
    >>> flows = pd.DataFrame({"exporter": list("ABABAB"), "importer": list("AABBAB")})
    >>> flows["sector"] = ["goods"] * 4 + ["services"] * 2
    >>> flows["value"] = [60, 30, 20, 70, 110, 90]
    >>> outside = pd.DataFrame({"country": ["A", "B"], "sector": "services", "value": [-10, 10]})
    >>> world = fs.read_world(flows, net_imports=outside)
    >>> after = fs.solve(world, fs.EK(theta=4), shocks=fs.NetImports(0.5)).flows
    >>> goods = after.set_index(["sector", "exporter", "importer"])["counterfactual"]["goods"]
    >>> round(float(goods["B", "A"] - goods["A", "B"]), 6)
    5.0
    """

    instrument = "net_imports"
    read_as = "deficit"
    axes = ("sector", "country")

    def change(self, members: Members, now: Conditions) -> Conditions:
        amount, sizes, picked = self.sizes_on(members)
        new = sizes * (now.net_imports if amount == "factor" else self._shares(members))
        return replace(now, net_imports=np.where(picked, new, now.net_imports))

    def _shares(self, members: Members) -> Floats:
        """[sector, country]: money that is given for a group is shared among its members."""
        named = self.labels_on(members)
        sectors = named.column_naming("sector")
        if len(set(sectors)) > 1 and self.sector is None and "sector" not in named.columns:
            raise InputError(f"{self!r} gives money, and no sector for it. Name the sector.")
        members_of_sector = np.array([sectors.count(label) for label in sectors])
        of_country = members.share_of_sales(named.column_naming("country"))
        return np.asarray(of_country / members_of_sector[:, None])

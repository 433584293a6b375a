"""The five instruments, by label or from a table. Shocks apply in the order given."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats
from firmsim.equilibrium.conditions import Conditions
from firmsim.equilibrium.economy import Economy
from firmsim.equilibrium.labels import Labels, as_tuple, listed, selected
from firmsim.errors import InputError, unknown_name
from firmsim.models.base import require_number

_LABELS = ("exporter", "importer", "sector", "country")
DOUBTFUL_TARIFF = 3.0  # above 300%, a rate was more likely typed as a percentage


@dataclass(frozen=True, repr=False)
class Shock(ABC):
    """A `factor` or a `value` for the cells that the labels pick, or a `file` with a row a cell."""

    instrument: ClassVar[str]
    axes: ClassVar[tuple[str, ...]]  # of the array that it changes
    amounts: ClassVar[tuple[str, ...]] = ("factor",)

    factor: float | None = None
    _: KW_ONLY
    value: float | None = None
    file: str | os.PathLike[str] | pd.DataFrame | None = None
    exporter: Labels = None
    importer: Labels = None
    sector: Labels = None
    country: Labels = None

    def __post_init__(self) -> None:
        given = [name for name in ("factor", "value", "file") if getattr(self, name) is not None]
        if len(given) != 1 or given[0] not in (*self.amounts, "file"):
            raise InputError(
                f"The {self.instrument} shock has {' and '.join(given) or 'no size'}. "
                f"Give exactly one of: {', '.join(self.amounts)}, file."
            )
        if self.file is None:
            amount = getattr(self, given[0])
            require_number(f"The {self.instrument} shock's {given[0]}", amount)
            self._check(given[0], amount)
            object.__setattr__(self, given[0], float(amount))
        else:
            object.__setattr__(self, "file", self._read())
        for name in _LABELS:
            if getattr(self, name) is None:
                continue
            if name not in (*self.axes, "country"):
                known = ", ".join(dict.fromkeys([*self.axes, "country"]))
                raise InputError(f"The {self.instrument} shock has no {name}. Use: {known}.")
            object.__setattr__(self, name, as_tuple(getattr(self, name)))

    @abstractmethod
    def apply(self, economy: Economy, now: Conditions) -> Conditions:
        """The conditions after this shock."""

    def _check(self, amount: str, lowest: float) -> None:
        require_number(f"The {self.instrument} shock's {amount}", lowest, above=0)

    def _read(self) -> pd.DataFrame:
        """Read at once, so that the shock does not change if its file does."""
        from firmsim.data import read_table

        assert self.file is not None
        table: pd.DataFrame = read_table(self.file, "shock")
        known = getattr(self.file, "attrs", {})  # a table that was read before keeps its origin
        table.attrs |= {key: known[key] for key in ("name", "checksums") if key in known}
        if "year" in table and table["year"].nunique() > 1:
            years = listed(map(str, sorted(table["year"].unique())))
            raise InputError(
                f"The {self.instrument} shock's table has the years {years}. Keep one year's rows."
            )
        amounts = [name for name in ("factor", "value") if name in table]
        labels = [name for name in _LABELS if name in table]
        sized = len(amounts) == 1 and amounts[0] in self.amounts
        if not (sized and labels and set(labels) <= set(self.axes)):
            raise InputError(
                f"The {self.instrument} shock's table has the columns {', '.join(table.columns)}. "
                f"Give labels from {', '.join(self.axes)}, then {' or '.join(self.amounts)}."
            )
        self._check(amounts[0], table[amounts[0]].min())
        return table

    def _cells(self, economy: Economy) -> tuple[str, Floats, Bools]:
        """Whether it is a factor or a value, its size in each cell, and the cells it applies to."""
        picked = self._picked(economy)
        if isinstance(self.file, pd.DataFrame):
            amount = "factor" if "factor" in self.file else "value"
            sizes = self._spread(economy, self.file, amount)
            return amount, sizes, picked & ~np.isnan(sizes)
        amount = "factor" if self.value is None else "value"
        return amount, np.full(picked.shape, getattr(self, amount)), picked

    def _picked(self, economy: Economy) -> Bools:
        masks = [selected(axis, getattr(self, axis), _known(economy, axis)) for axis in self.axes]
        return np.asarray(np.all(np.meshgrid(*masks, indexing="ij"), axis=0))

    def _spread(self, economy: Economy, table: pd.DataFrame, amount: str) -> Floats:
        """A table as an array. A column that is absent means every label."""
        shape = [len(_known(economy, axis)) for axis in self.axes]
        sizes = np.full(
            [n if a in table else 1 for a, n in zip(self.axes, shape, strict=True)], np.nan
        )
        index = [_positions(table, axis, _known(economy, axis)) for axis in self.axes]
        sizes[tuple(index)] = table[amount]
        return np.broadcast_to(sizes, shape)

    def _scaled(self, economy: Economy, logs: Floats) -> Floats:
        _, sizes, cells = self._cells(economy)
        return logs + np.log(np.where(cells, sizes, 1.0))

    def to_dict(self) -> dict[str, Any]:
        """The [[shock]] keys, with a table described by its name and length."""
        keys = {field.name: getattr(self, field.name) for field in fields(self)}
        if isinstance(self.file, pd.DataFrame):
            keys["file"] = f"{self.file.attrs.get('name', 'a table')}, {len(self.file)} rows"
        given = {name: key for name, key in keys.items() if key is not None}
        return {"instrument": self.instrument} | given

    def __repr__(self) -> str:
        keys = list(self.to_dict().items())[1:]
        shown = [(k, v[0] if isinstance(v, tuple) and len(v) == 1 else v) for k, v in keys]
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in shown)})"


def _known(economy: Economy, axis: str) -> tuple[str, ...]:
    return economy.sectors if axis == "sector" else economy.countries


def _positions(table: pd.DataFrame, axis: str, known: tuple[str, ...]) -> Any:
    if axis not in table:
        return np.zeros(len(table), dtype=int)
    positions = pd.Index(known).get_indexer(table[axis])
    if (positions < 0).any():
        raise unknown_name(
            f"{axis} in the shock's table:", table[axis][positions < 0].iloc[0], known
        )
    return positions


class LinkShock(Shock):
    """`country` picks the links into and out of it.

    A domestic link is shocked only if a row of the file names it, or if one country alone is
    named as both exporter and importer.
    """

    axes = ("sector", "importer", "exporter")

    def _picked(self, economy: Economy) -> Bools:
        touched = selected("country", self.country, economy.countries)
        links = super()._picked(economy) & (touched[:, None] | touched)
        rows = isinstance(self.file, pd.DataFrame) and {"exporter", "importer"} <= set(self.file)
        home = self.exporter == self.importer and len(self.exporter or ()) == 1
        return np.asarray(links if rows or home else links & economy.foreign)


class Iceberg(LinkShock):
    """Multiply iceberg trade costs by `factor`: 0.9 is a cut of 10%."""

    instrument = "iceberg"

    def apply(self, economy: Economy, now: Conditions) -> Conditions:
        return replace(now, iceberg=self._scaled(economy, now.iceberg))


class FixedCost(LinkShock):
    """Multiply the fixed cost of selling on a link by `factor`."""

    instrument = "fixed_cost"

    def apply(self, economy: Economy, now: Conditions) -> Conditions:
        return replace(now, fixed_cost=self._scaled(economy, now.fixed_cost))


class Tariff(LinkShock):
    """Multiply tariff rates by `factor`, or set them to `value` (0.25 is 25%)."""

    instrument = "tariff"
    amounts = ("factor", "value")

    def _check(self, amount: str, lowest: float) -> None:
        bound = {"at_least": 0.0} if amount == "factor" else {"above": -1.0}
        require_number(f"The tariff shock's {amount}", lowest, **bound)

    def apply(self, economy: Economy, now: Conditions) -> Conditions:
        amount, sizes, cells = self._cells(economy)
        old = np.expm1(now.tariff)
        rates = np.where(cells, sizes * old if amount == "factor" else sizes, old)
        if rates.min() <= -1:
            raise InputError("The tariff shock makes a subsidy 100% or more. Use a smaller factor.")
        return replace(now, tariff=np.where(rates == old, now.tariff, np.log1p(rates)))


class Productivity(Shock):
    """Multiply the productivity of every firm in a country and sector by `factor`."""

    instrument = "productivity"
    axes = ("sector", "country")

    def apply(self, economy: Economy, now: Conditions) -> Conditions:
        return replace(now, productivity=self._scaled(economy, now.productivity))


class Deficit(Shock):
    """Multiply deficits by `factor`, or set them to `value` in the data's money.

    Countries that no deficit shock names take up the difference, in proportion to factor income.
    """

    instrument = "deficit"
    axes = ("country",)
    amounts = ("factor", "value")

    def _check(self, amount: str, lowest: float) -> None:
        require_number(f"The deficit shock's {amount}", lowest)

    def apply(self, economy: Economy, now: Conditions) -> Conditions:
        amount, sizes, cells = self._cells(economy)
        deficits = sizes * now.deficit if amount == "factor" else sizes
        return replace(now, deficit=np.where(cells, deficits, now.deficit))


INSTRUMENTS: dict[str, type[Shock]] = {
    "iceberg": Iceberg,
    "tariff": Tariff,
    "fixed_cost": FixedCost,
    "productivity": Productivity,
    "deficit": Deficit,
}


def apply_shocks(economy: Economy, shocks: Iterable[Shock]) -> tuple[Conditions, list[str]]:
    """The conditions after every shock, and caveats on shocks that look like mistakes."""
    now, caveats = economy.conditions, []
    named = np.zeros(len(economy.countries), dtype=bool)
    for shock in shocks:
        before, now = now, shock.apply(economy, now)
        if isinstance(shock, Deficit):
            named |= shock._cells(economy)[2]
        if (before.tariff != now.tariff)[now.tariff > np.log1p(DOUBTFUL_TARIFF)].any():
            caveats.append(
                f"{shock!r} makes tariffs of up to {np.expm1(now.tariff.max()):.0%}. Rates are "
                "fractions: 0.25 is 25%."
            )
        if isinstance(shock, LinkShock) and (both := _also_at_home(economy, before, now)):
            caveats.append(
                f"{shock!r} also applies to the domestic sales of {listed(both)}. To shock trade "
                "alone, delete the rows whose exporter is the importer."
            )
        if shock.factor != 1 and not _matters(economy, before, now):
            caveats.append(f"{shock!r} changes nothing: {_WHY_IDLE[shock.instrument]}.")
    if named.any():
        now = replace(now, deficit=_financed(economy, now.deficit, named))
    return now, caveats


def _also_at_home(economy: Economy, before: Conditions, now: Conditions) -> list[str]:
    """The countries whose domestic link changed, if cross-border links changed too."""
    arrays = ("iceberg", "tariff", "fixed_cost")
    changed = np.any([getattr(before, name) != getattr(now, name) for name in arrays], axis=(0, 1))
    at_home = np.flatnonzero(np.diagonal(changed) & (changed & economy.foreign).any())
    return [economy.countries[i] for i in at_home]


_WHY_IDLE = {
    "iceberg": "its links carry no trade",
    "tariff": "its links carry no trade, or have that rate already (a factor multiplies the rate)",
    "fixed_cost": "its links carry no trade, or their model has no fixed cost of market access",
    "productivity": "its industries sell nothing",
    "deficit": "the deficits have that size already",
}


def _matters(economy: Economy, before: Conditions, after: Conditions) -> bool:
    links = (before.iceberg != after.iceberg) | (before.tariff != after.tariff)
    links |= (before.fixed_cost != after.fixed_cost) & (economy.structure.eta[:, :, None] > 0)
    return bool(
        links[economy.shares > 0].any()
        or (before.productivity != after.productivity)[economy.sales > 0].any()
        or (before.deficit != after.deficit).any()
    )


def _financed(economy: Economy, deficits: Floats, named: Bools) -> Floats:
    """Deficits that sum to zero over each bloc of countries that trade with one another."""
    excess, gross = economy.blocs @ deficits, economy.blocs @ np.abs(deficits)
    lenders = economy.factors.income.sum(axis=0) * ~named
    alone = economy.blocs @ lenders == 0
    unmet = alone & (np.abs(excess) > 1e-6 * gross)
    if unmet.any():
        first = int(np.argmax(unmet))
        members = listed(economy.countries[i] for i in np.flatnonzero(economy.blocs[first]))
        raise InputError(
            f"No equilibrium can finance these deficits: those of {members}, who trade with no "
            f"one else, sum to {excess[first]:.6g}. Make them sum to zero, or leave a country out "
            "of the shock to take up the difference."
        )
    weights = np.where(alone, np.abs(deficits), lenders)
    totals = economy.blocs @ weights
    return np.asarray(deficits - excess * weights / np.where(totals > 0, totals, 1.0))

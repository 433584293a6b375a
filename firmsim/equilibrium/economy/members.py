"""The countries and sectors that `aggregate` merged, so that shocks can still name them.

A shock that names members is applied to the unmerged data. Its result is then averaged over each
merged cell, with the data's flows as weights.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmsim.arrays import Bools, Floats, Ints, ratio
from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.structure import Structure
from firmsim.world import World


@dataclass(frozen=True)
class Axis:
    """Each member's label at every stage: first its own, then one for each aggregation."""

    stages: tuple[tuple[str, ...], ...]

    @cached_property
    def groups(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.stages[-1]))

    @cached_property
    def known(self) -> dict[str, None]:
        """Every label of every stage, the groups first."""
        return dict.fromkeys(label for stage in reversed(self.stages) for label in stage)

    @cached_property
    def group_of(self) -> Ints:
        """Each member's position among the groups."""
        return np.array([self.groups.index(label) for label in self.stages[-1]])

    def regrouped(self, assigned: Iterable[str]) -> "Axis":
        """With one more stage, which gives a label to each of the present groups."""
        labels = tuple(assigned)
        return Axis((*self.stages, tuple(labels[group] for group in self.group_of)))

    def reduce(self, operation: np.ufunc, values: Floats, axis: int) -> Floats:
        """`operation` over the members of each group, along one axis of `values`."""
        order = np.argsort(self.group_of, kind="stable")
        starts = np.searchsorted(self.group_of[order], np.arange(len(self.groups)))
        return np.asarray(operation.reduceat(values.take(order, axis), starts, axis))


@dataclass(frozen=True, eq=False, kw_only=True)
class Members:
    """The data before any aggregation. Arrays are [sector, market, source] or [sector, source]."""

    countries: Axis
    sectors: Axis
    flows: Floats
    tariffs: Floats
    net_imports: Floats
    unit: str  # of money

    @classmethod
    def of(cls, world: World) -> "Members":
        """Those that were merged into a world, or else its own countries and sectors."""
        if isinstance(world, MergedWorld):
            members = world._members
            labels = (members.countries.groups, members.sectors.groups)
            if labels == (world.countries, world.sectors):
                return members
        return cls(
            countries=Axis((world.countries,)),
            sectors=Axis((world.sectors,)),
            flows=world.flows,
            tariffs=world.tariffs,
            net_imports=0 * world.sales if world.net_imports is None else world.net_imports.T,
            unit=world.unit,
        )

    @cached_property
    def groups(self) -> "Members":
        """The merged world's own countries and sectors, with no members behind them."""
        if len(self.countries.stages) == 1:
            return self
        return Members(
            countries=Axis((self.countries.groups,)),
            sectors=Axis((self.sectors.groups,)),
            flows=self._reduce(np.add, self.flows),
            tariffs=self._mean(self.tariffs, self.flows),
            net_imports=self._reduce(np.add, self.net_imports),
            unit=self.unit,
        )

    def split(self, merged: Conditions, structure: Structure) -> Conditions:
        """The members' conditions that `merged` stands for."""
        # The data's own rates, except where the merged world has since been given others.
        intact = np.isclose(self.groups.tariffs, np.expm1(merged.tariff), rtol=1e-9, atol=1e-12)
        tariff = np.where(self.spread(intact), np.log1p(self.tariffs), self.spread(merged.tariff))
        return Conditions(
            iceberg=self.spread(merged.iceberg),
            tariff=tariff,
            fixed_cost=self.spread(merged.fixed_cost),
            productivity=self.spread(merged.productivity),
            deficit=self._deficits(merged.deficit, structure),
            net_imports=self._net_imports(merged.net_imports),
        )

    def merge(self, start: Conditions, after: Conditions, structure: Structure) -> Conditions:
        """The merged conditions, which were `start` until those of the members became `after`.

        Tariffs are trade-weighted means, as in the baseline. Costs and productivity are power
        means with the sector's own elasticity: at given prices, the merged flow then changes as
        the sum of its members' does. An arithmetic mean would let an embargo on one small member
        close the whole link.
        """
        before = self.split(start, structure)
        sales = self.flows.sum(axis=1)

        def factor(name: str, weights: Floats, elasticity: Floats) -> Floats:
            change = getattr(after, name) - getattr(before, name)
            return np.asarray(getattr(start, name) + self._power_mean(change, weights, elasticity))

        rates = self._mean(np.expm1(after.tariff), self.flows)
        moved = self._moved(after.tariff != before.tariff, self.flows)
        borrowed = self.countries.reduce(np.add, after.deficit - before.deficit, 0)
        imported = self._reduce(np.add, after.net_imports - before.net_imports)
        return Conditions(
            iceberg=factor("iceberg", self.flows, -structure.epsilon[:, :, None]),
            tariff=np.where(moved, np.log1p(rates), start.tariff),
            fixed_cost=factor("fixed_cost", self.flows, -structure.eta[:, :, None]),
            productivity=factor("productivity", sales, structure.epsilon),
            deficit=start.deficit + borrowed,
            net_imports=start.net_imports + imported,
        )

    def share_of_sales(self, labels: tuple[str, ...]) -> Floats:
        """Each country's share in the sales of all that have the same one of `labels`."""
        _, group = np.unique(labels, return_inverse=True)
        sales = self.flows.sum(axis=(0, 1))
        equal = 1 / np.bincount(group)[group]
        total = np.bincount(group, sales)[group]
        return np.where(total > 0, ratio(sales, total), equal)

    def _deficits(self, merged: Floats, structure: Structure) -> Floats:
        """Each member's imports less its exports, made to add up to its region's deficit."""
        payments = (self.flows * (1 - self.spread(structure.fee_share))).sum(axis=0)
        own = payments.sum(axis=1) - payments.sum(axis=0) + self.net_imports.sum(axis=0)
        gap = merged - self.countries.reduce(np.add, own, 0)
        if not merged.any() and np.abs(gap).max() > 1e-9 * payments.sum():
            return np.zeros(len(own))  # deficits were removed from the baseline
        shares = self.share_of_sales(self.countries.stages[-1])
        return np.asarray(own + gap[self.countries.group_of] * shares)

    def _net_imports(self, merged: Floats) -> Floats:
        """Each member's own, made to add up to its group's."""
        gap = merged - self.groups.net_imports
        if not merged.any() and np.abs(gap).max() > 1e-9 * np.abs(self.net_imports).sum():
            return np.zeros_like(self.net_imports)  # they were removed with the deficits
        return self.net_imports + self.spread(gap) * self._weights(self.flows.sum(axis=1))

    def spread(self, merged: Floats | Bools) -> Floats:
        """Each merged cell's value, for every one of its members."""
        countries = [self.countries.group_of] * (merged.ndim - 1)
        return np.asarray(merged[np.ix_(self.sectors.group_of, *countries)])

    def _reduce(self, operation: np.ufunc, values: Floats) -> Floats:
        values = self.sectors.reduce(operation, values, 0)
        for axis in range(1, values.ndim):
            values = self.countries.reduce(operation, values, axis)
        return values

    def _weights(self, money: Floats) -> Floats:
        """Shares of each merged cell. In one with no trade they are equal."""
        money = np.where(self.spread(self._reduce(np.add, money)) > 0, money, 1.0)
        return np.asarray(money / self.spread(self._reduce(np.add, money)))

    def _mean(self, values: Floats, money: Floats) -> Floats:
        return self._reduce(np.add, self._weights(money) * values)

    def _moved(self, changed: Bools, money: Floats) -> Bools:
        """The merged cells in which a member with any weight changed."""
        return np.asarray(self._mean(changed.astype(float), money) > 0)

    def _power_mean(self, logs: Floats, money: Floats, power: Floats) -> Floats:
        """ln (Σ w xᵖ)^(1/p) from ln x, with a power for each merged sector. At 0 it is Σ w ln x."""
        with np.errstate(divide="ignore"):
            terms = np.log(self._weights(money)) + power[self.sectors.group_of] * logs
        mean = ratio(self._reduce(np.logaddexp, terms), np.abs(power), 0.0) * np.sign(power)
        mean = np.where(power == 0, self._mean(logs, money), mean)
        return np.where(self._moved(logs != 0, money), mean, 0.0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MergedWorld(World):
    """What `aggregate` returns: a World that remembers what it was made of."""

    _members: Members
    _unmerged: World

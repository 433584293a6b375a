"""One sector's real firms, put through the tally of simulated ones.

A census lacks some figures for some plants. So sales, productivity and markups are tallied apart,
each over the firms that have them, and with each firm in the same group of the jackknife.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from firmsim.arrays import Bools, Floats, Ints, ratio
from firmsim.kernels.rows import Rows
from firmsim.moments.accumulation import HomeFirms, HomeSums
from firmsim.moments.definitions import plant_facts
from firmsim.moments.firm_records import ABROAD, FirmRecords, Omission, omitted
from firmsim.moments.home import HomeMarkets
from firmsim.moments.sums import GROUPS, GroupedSums, Sums
from firmsim.moments.tables import SCENARIOS

OF_PRODUCTIVITY = ("productivity_advantage", "log_productivity_sd")
OF_MARKUPS = ("mean_markup", "markup_percentile")


class MeasuredFirms:
    """`at` has their markets, and the labour share that turns markups into value added."""

    def __init__(self, records: FirmRecords, at: HomeMarkets) -> None:
        self.records = records
        self.at = replace(at, highest_markup=None, ranking=None, highest_rank=1.0, threshold=None)
        self.firms = records.firms
        self.weight = self.firms["weight"].to_numpy()
        # Firms are dealt to the jackknife's groups by lot, so that their number varies too.
        self.group = np.random.default_rng(0).integers(GROUPS, size=len(self.firms))
        # [row of sales]:
        self.firm = np.asarray(self.firms.index.get_indexer(records.sales["firm"]))
        self.market = np.asarray(pd.Index(at.markets).get_indexer(records.sales["importer"]))
        self.sales = records.sales["sales"].to_numpy()

    @property
    def has_accounts(self) -> bool:
        """Whether value added per worker is measured, and not inferred from markups."""
        return "materials" in self.firms

    @cached_property
    def markup(self) -> Floats | None:
        """[firm]: sales over variable cost. NaN where it is not known."""
        if "markup" in self.records.sales:
            cost = ratio(self.sales, self.records.sales["markup"].to_numpy())
            return ratio(np.bincount(self.firm, self.sales), np.bincount(self.firm, cost))
        if "wages" not in self.firms:
            return None
        cost = self.firms["wages"] + self.firms["materials"]
        return ratio(self.firms["sales"].to_numpy(), cost.to_numpy())

    @cached_property
    def labour(self) -> Floats:
        """[firm]. The wage bill counts workers of different skill in the model's one unit."""
        return np.asarray(self.firms["employment" if "employment" in self.firms else "wages"])

    @cached_property
    def productivity(self) -> Floats | None:
        """[firm]: value added per worker. It is used where it is above 0."""
        if self.has_accounts:
            value_added = self.firms["sales"] - self.firms["materials"]
            return ratio(value_added.to_numpy(), self.labour)
        if self.markup is None:
            return None
        return (self.markup - 1 + self.at.labour_share) / self.at.labour_share

    @cached_property
    def omissions(self) -> list[Omission]:
        omissions = list(self.records.omissions)
        has_labour = self.labour > 0 if self.has_accounts else np.ones(len(self.firms), bool)
        omissions += omitted("no_labour", self.firms, ~has_labour)
        if self.productivity is not None:
            lacks_value_added = has_labour & ~(self.productivity > 0)
            omissions += omitted("no_value_added", self.firms, lacks_value_added)
        if self.markup is not None:
            omissions += omitted("no_markup", self.firms, ~(self.markup > 0))
        return omissions

    def table(self) -> pd.DataFrame:
        """In the layout of `Simulation.moments`."""
        parts = [self._of_sales.tables()["moments"]]
        if self._of_productivity is not None:
            moments = self._of_productivity.tables()["moments"]
            parts.append(moments[moments["moment"].isin(OF_PRODUCTIVITY)])
        if self.markup is not None and (self.markup > 0).any():
            parts.append(self._markup_moments(self.markup))
        own = [("left_out", each.reason, float(each.firms), np.nan) for each in self.omissions]
        if self._of_costs is not None:
            error = float(self._of_costs.std_error(_labour_share))
            own.insert(0, ("labour_share", "", float(_labour_share(self._of_costs.total())), error))
        if own:
            keys = {"scenario": SCENARIOS[0], "country": self.at.country, "sector": self.at.sector}
            rows = pd.DataFrame(own, columns=["moment", "group", "value", "std_error"])
            parts.append(rows.assign(**keys, market=""))
        return pd.concat(parts, ignore_index=True)

    def jackknife(self, moment: str) -> tuple[float, Floats] | None:
        """A plant fact or `labour_share`, and its value without each group. None if unknown."""
        statistic: Callable[[Sums], Floats] = _labour_share
        groups = self._of_costs
        if moment != "labour_share":
            tallied = self._of_productivity if moment in OF_PRODUCTIVITY else self._of_sales
            if tallied is None:
                return None
            groups = tallied.moments[0]
            statistic = _plant_fact(moment, tallied.firms.markets)
        if groups is None or not np.isfinite(value := statistic(groups.total())):
            return None
        return float(value), groups.replicates(statistic)

    @cached_property
    def _of_sales(self) -> HomeSums:
        markup = np.ones(len(self.sales))
        return self._tallied(
            self.at, firm=self.firm, market=self.market, sales=self.sales, markup=markup
        )

    @cached_property
    def _of_productivity(self) -> HomeSums | None:
        if self.productivity is None or not (known := self.productivity > 0).any():
            return None
        # Where labour is all of cost, the tally's value added per worker is the markup itself.
        relative = self.productivity / np.median(self.productivity[known])
        return self._tallied_as_markups(relative, known)

    def _markup_moments(self, markup: Floats) -> pd.DataFrame:
        """The tally's percentiles begin at 1 and measured markups may not, so all are shifted."""
        known = markup > 0
        shift = max(1 - markup[known].min(), 0.0)
        moments = self._tallied_as_markups(markup + shift, known).tables()["moments"]
        moments = moments[moments["moment"].isin(OF_MARKUPS)]
        return moments.assign(value=moments["value"] - shift)

    @cached_property
    def _of_costs(self) -> GroupedSums | None:
        if "wages" not in self.firms:
            return None
        wages = self.firms["wages"].to_numpy()
        cost = wages + self.firms["materials"].to_numpy()
        known = cost > 0
        if not known.any():
            return None
        groups = GroupedSums()
        for number in range(GROUPS):
            chosen = known & (self.group == number)
            weight = self.weight[chosen]
            sums = {"wages": weight @ wages[chosen], "cost": weight @ cost[chosen]}
            groups.add(number, 1 / GROUPS, sums)
        return groups

    def _tallied_as_markups(self, values: Floats, known: Bools) -> HomeSums:
        """Each known firm as one sale at this markup: abroad if it exports, and else at home."""
        exports = np.bincount(self.firm, self.market != self.at.home) > 0
        at = HomeMarkets(
            country=self.at.country,
            sector=self.at.sector,
            markets=(self.at.country, ABROAD),
            sellers=np.ones(2),
            mean_sales=np.ones(2),
            highest_markup=float(values[known].max()),
            sees_home=self.at.home >= 0,
        )
        firm = np.flatnonzero(known)
        return self._tallied(
            at, firm=firm, market=exports[firm], sales=np.ones(len(firm)), markup=values[firm]
        )

    def _tallied(
        self, at: HomeMarkets, *, firm: Ints, market: Ints | Bools, sales: Floats, markup: Floats
    ) -> HomeSums:
        group = self.group[firm]
        order = np.lexsort((market, firm, group))
        group_starts = np.searchsorted(group[order], range(1, GROUPS))
        home = HomeFirms(at)
        sums = HomeSums(home)
        for number, chosen in enumerate(np.split(order, group_starts)):
            members, markets_served = np.unique(firm[chosen], return_counts=True)
            rows = Rows(
                draw=members,
                source=None,
                weight=self.weight[members],
                rank=np.ones(len(members)),
                end=np.cumsum(markets_served),
                market=market[chosen].astype(np.int32),
                sales=sales[None, chosen],
                markup=markup[None, chosen],
            )
            sums.add(number, 1 / GROUPS, home.tally(rows))
        return sums


def _labour_share(sums: Sums) -> Floats:
    """All wages over all wages and materials."""
    return ratio(sums["wages"], sums["cost"])


def _plant_fact(name: str, at: HomeMarkets) -> Callable[[Sums], Floats]:
    def statistic(sums: Sums) -> Floats:
        facts = {moment.name: moment.values for moment in plant_facts(sums, at)}
        return np.asarray(facts.get(name, np.nan))

    return statistic

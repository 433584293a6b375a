"""EKK with whole firms, each of which reaches as many of a market's consumers as pays.

A firm's *edge* in a market is ln(size · η) over what breaks even there. With an edge y above 0 it
reaches 1 − e^(−λy) of the consumers. So sales start from nothing, and no firm enters with a jump.
Like its markup, its reach takes the price index as given.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmsim.arrays import Floats, Ints, ratio
from firmsim.firms.continuum.ekk import EKKFirms
from firmsim.firms.continuum.population import DrawPlan
from firmsim.firms.continuum.selection import SelectedFirms
from firmsim.firms.sector_state import SectorState
from firmsim.firms.whole.base import ROWS_AT_ONCE, Choices, FirmsOfWorld
from firmsim.firms.whole.selecting import LinkTerms, WholeSellers
from firmsim.industries.base import Barriers
from firmsim.kernels.rows import Rows
from firmsim.kernels.whole_firms import reach_consumers
from firmsim.models.ekk import EKK
from firmsim.models.selection import SelectionModel

WIDENING = 1.5  # each shell multiplies a source's Pareto firms by this
MOST_ITERATIONS = 100  # for the price indices; bisection alone would need about 50


class _Prospects(NamedTuple):
    """The markets in which firms might sell, firm by firm. Arrays are [prospect]."""

    firm: Ints  # its number in its source
    rank: Floats
    link: Ints  # market · sources + source
    luck: Floats  # α/η
    log_size: Floats  # [scenario, prospect], with η; −inf where the firm does not exist

    @classmethod
    def joined(cls, parts: Sequence["_Prospects"]) -> "_Prospects":
        return cls._make(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Reach(Choices):
    terms: LinkTerms
    log_index: Floats  # [market]: ln P^(1−σ)


@dataclass(frozen=True, eq=False, kw_only=True)
class WholeEKK(WholeSellers):
    """A lucky firm of any rank can sell, so firms are drawn in shells of their best edge."""

    @staticmethod
    def continuum_of(model: SelectionModel, state: SectorState, plan: DrawPlan) -> SelectedFirms:
        return EKKFirms.from_equilibrium(model, state, plan)

    @property
    def model(self) -> EKK:
        assert isinstance(self.continuum, EKKFirms)
        return self.continuum.model

    def draw(self, replication: int) -> FirmsOfWorld:
        return _DrawnEKK(self, replication)

    @cached_property
    def easiest(self) -> Floats:
        """[market, source]: the least log size that breaks even in any scenario's continuum."""
        return np.asarray(self.continuum.log_break_even.min(axis=0))

    @property
    def shell_depth(self) -> float:
        """In log size."""
        return self.model.q * math.log(WIDENING) if self.model.distribution is None else 0.5

    def prospects(self, replication: int, source: int, shells: int) -> _Prospects:
        """Down to this many shells below `easiest`. Asking for more leaves these the same."""
        model = self.model
        mass = self.state.mass[:, source]
        lowest = self.easiest[:, source] - shells * self.shell_depth
        if model.distribution is None:
            runs = self._pareto_firms(replication, source, shells)
        else:
            runs = self._all_firms(replication, source)
        parts = []
        numbered = 0
        for rank, entry_shock, random in runs:
            exists = random.random(len(rank)) * mass.max() < mass[:, None]
            other_shock = random.standard_normal(entry_shock.shape)
            log_eta = model.sigma_eta * entry_shock
            log_size = self.log_sizes(rank, source)[:, None] + log_eta
            kept = firm, market = np.nonzero(log_size > lowest)
            shock = model.rho * entry_shock[kept] + math.sqrt(1 - model.rho**2) * other_shock[kept]
            prospects = _Prospects(
                firm=numbered + firm,
                rank=rank[firm],
                link=market * len(lowest) + source,
                luck=np.exp(model.sigma_alpha * shock - log_eta[kept]),
                log_size=np.where(exists[:, firm], log_size[kept], -np.inf),
            )
            parts.append(prospects)
            numbered += len(rank)
        return _Prospects.joined(parts)

    def _all_firms(
        self, replication: int, source: int
    ) -> Iterator[tuple[Floats, Floats, np.random.Generator]]:
        """Runs of ranks, their standard entry shocks [firm, market], and the stream to go on."""
        random = self.random(replication, source)
        last_rank = self.last_rank[source]
        count = random.poisson(last_rank * self.density * self.state.mass[:, source].max())
        for firms in self._run_lengths(count):
            rank = last_rank * (1 - random.random(firms))
            yield rank, random.standard_normal((firms, len(self.easiest))), random

    def _pareto_firms(
        self, replication: int, source: int, shells: int
    ) -> Iterator[tuple[Floats, Floats, np.random.Generator]]:
        """As `_all_firms`. Each market draws those in a shell, and keeps those at their best there.

        A firm breaks even where its log rank is the link's log hurdle plus `slope` times its shock.
        """
        slope = self.model.sigma_eta / self.model.q
        log_hurdle = -self.easiest[:, source] / self.model.q
        sellers = np.exp(log_hurdle + slope**2 / 2)
        rate = sellers.sum() * self.density * self.state.mass[:, source].max()
        for shell in range(shells):
            random = self.random(replication, source, shell + 1)
            inner = WIDENING**shell if shell else 0.0
            outer = WIDENING ** (shell + 1)
            self.require_room(rate * outer)
            for firms in self._run_lengths(random.poisson(rate * (outer - inner))):
                market = np.searchsorted(np.cumsum(sellers), sellers.sum() * random.random(firms))
                own = (np.arange(firms), np.minimum(market, len(sellers) - 1))
                shock = random.standard_normal((firms, len(sellers)))
                shock[own] += slope  # among a market's sellers, its shock is shifted up
                hurdles = log_hurdle + slope * shock
                rank = np.exp(hurdles[own]) * (outer - (outer - inner) * random.random(firms))
                at_best = hurdles.argmax(axis=1) == own[1]
                yield rank[at_best], shock[at_best], random

    def _run_lengths(self, firms: int) -> list[int]:
        """At least one, though it be empty."""
        longest = ROWS_AT_ONCE // len(self.easiest) + 1
        whole, rest = divmod(firms, longest)
        return [longest] * whole + [rest]


class _DrawnEKK(FirmsOfWorld):
    """It draws another shell of a source's firms whenever one of them might sell."""

    def __init__(self, firms: WholeEKK, replication: int) -> None:
        self.firms = firms
        self.replication = replication
        sources = len(firms.roster.sources)
        self.shells = np.ones(sources, np.int64)
        self.by_source = [firms.prospects(replication, source, 1) for source in range(sources)]
        self.prospects = _Prospects.joined(self.by_source)

    def _draw_more(self, terms: LinkTerms, log_index: Floats) -> bool:
        """Whether some source had too few shells for these price indices."""
        firms = self.firms
        drawn_to = firms.easiest - self.shells * firms.shell_depth
        too_few = np.flatnonzero((_log_break_even(terms, log_index) < drawn_to).any(axis=0))
        for source in too_few.tolist():
            self.shells[source] += 1
            self.by_source[source] = firms.prospects(self.replication, source, self.shells[source])
        if too_few.size:
            self.prospects = _Prospects.joined(self.by_source)
        return bool(too_few.size)

    def _sums(self, scenario: int, terms: LinkTerms, log_index: Floats) -> Floats:
        """Each link's sellers, share of the market, that share's fall, and marketing over F."""
        own = self.prospects
        break_even = _log_break_even(terms, log_index).ravel()
        lambda_ = float(self.firms.model.lambda_)
        sums = reach_consumers(own.link, own.log_size[scenario], own.luck, break_even, lambda_)
        sums = sums.reshape(4, *terms.burden.shape)
        sums[1:] *= terms.burden
        return sums

    @np.errstate(divide="ignore", invalid="ignore")
    def choose(self, scenario: int, barriers: Barriers, last: Choices | None) -> _Reach:
        """Newton's method, within a bracket, finds each index at which the shares add up to 1."""
        terms = self.firms.terms(scenario, barriers)
        buys = terms.appeal.any(axis=1)
        log_index = (1 - self.firms.sigma) * barriers.price[:, 0]
        low = np.full_like(log_index, -np.inf)
        high = np.full_like(log_index, np.inf)
        for _ in range(MOST_ITERATIONS):
            while self._draw_more(terms, log_index):
                pass
            sellers, shares, fall, marketing = self._sums(scenario, terms, log_index)
            total = np.where(buys, shares.sum(axis=1), 1.0)
            gap = np.log(total)
            if not (unsettled := abs(gap) > 1e-11).any():
                break
            low = np.where(gap > 0, log_index, low)
            high = np.where(gap < 0, log_index, high)
            step = np.where(total > 0, gap * total / fall.sum(axis=1), -np.inf)
            guess = log_index + np.maximum(step, -self.firms.shell_depth * 3)
            guess = np.where((low < guess) & (guess < high), guess, (low + high) / 2)
            log_index = np.where(unsettled, guess, log_index)
        self.firms.require_supplied(terms, np.where(abs(gap) < 1e-7, total, 0.0))
        pull = shares * np.exp(log_index)[:, None]
        answer = self.firms.answer(pull=pull, fixed_costs=marketing, sellers=sellers)
        return _Reach(barriers=barriers, answer=answer, terms=terms, log_index=log_index)

    def evidence(self, scenario: int, given: Choices, chosen: Choices) -> dict[str, Floats]:
        assert isinstance(given, _Reach)
        log_index = (1 - self.firms.sigma) * given.barriers.price[:, 0]
        return {"given": self._sums(scenario, given.terms, log_index)[0]}

    def sell(self, chosen: Sequence[Choices], spending: Floats) -> Iterator[Rows]:
        reaches = [reach for reach in chosen if isinstance(reach, _Reach)]
        scenarios, markets = spending.shape
        break_even = np.array([_log_break_even(own.terms, own.log_index) for own in reaches])
        burden = np.array([reach.terms.burden for reach in reaches])
        unit_sales = burden * spending[..., None] / (1 + self.firms.state.tariffs)
        for source, own in enumerate(self.by_source):
            market = own.link // markets
            edge = np.maximum(own.log_size - break_even[:, market, source], 0)
            reach = -np.expm1(-self.firms.model.lambda_ * edge)
            sales = unit_sales[:, market, source] * own.luck * np.exp(edge) * reach
            sells = np.flatnonzero(sales.any(axis=0))
            numbers, first, lengths = np.unique(
                own.firm[sells], return_index=True, return_counts=True
            )
            yield Rows(
                draw=numbers,
                source=np.full(len(numbers), source, np.int32),
                weight=np.ones(len(numbers)),
                rank=own.rank[sells[first]],
                end=np.cumsum(lengths),
                market=market[sells].astype(np.int32),
                sales=np.ascontiguousarray(sales[:, sells]),
                markup=np.full((scenarios, len(sells)), self.firms.continuum.markup),
            )


def _log_break_even(terms: LinkTerms, log_index: Floats) -> Floats:
    """[market, source]: the log size that breaks even. It is inf on a closed link."""
    return log_index[:, None] + np.log(ratio(terms.burden, terms.appeal, np.inf))

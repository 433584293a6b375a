"""Nested CES production: the user's options, and the unit costs that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmsim.arguments import require_number
from firmsim.arrays import Floats, Ints, ratio
from firmsim.equilibrium.economy.labels import (
    ByLabel,
    as_tuple,
    by_label,
    copied,
    each_value,
    selected,
)
from firmsim.errors import InputError
from firmsim.world import World


@dataclass(frozen=True, kw_only=True)
class Production:
    """Elasticities of substitution in production: 1 is Cobb-Douglas and 0 is Leontief.

    An industry's input bundle is a tree of CES functions. A node with baseline cost shares s_j and
    elasticity e has the price (Σ_j s_j p̂_j^(1−e))^(1/(1−e)). Each elasticity is one number, or a
    mapping from sector to number in which other sectors keep 1. `solve` warns of one that has
    nothing to substitute.

    Parameters
    ----------
    top
        Between value added and inputs.
    inputs
        Among inputs.
    factors
        Among factors and their nests.
    nests
        Pairs of factors and the elasticity among them, such as `[(["skilled", "unskilled"], 1.5)]`.
    specific
        The factors that cannot leave their sector.

    Examples
    --------
    >>> import firmsim as fs
    >>> import pandas as pd
    >>> sales = [[20, 5, 60, 15], [10, 30, 5, 55]]
    >>> uses = ["A_goods", "B_goods", "A_final", "B_final"]
    >>> world = fs.read_input_output(pd.DataFrame(sales, index=uses[:2], columns=uses))
    >>> production = fs.Production(top=0.5)
    >>> solved = fs.solve(world, fs.EK(theta=4), shocks=fs.Iceberg(0.9), production=production)
    >>> solved.countries["welfare"].round(3).tolist()
    [1.032, 1.034]
    """

    top: ByLabel = 1.0
    inputs: ByLabel = 1.0
    factors: ByLabel = 1.0
    nests: Sequence[tuple[Sequence[str], ByLabel]] = ()
    specific: Sequence[str] = ()

    def __post_init__(self) -> None:
        try:
            nests = tuple((as_tuple(names), copied(value)) for names, value in self.nests)
        except (TypeError, ValueError):
            raise InputError(
                "Give nests as pairs of factors and an elasticity, such as "
                '[(["skilled", "unskilled"], 0.5)].'
            ) from None
        object.__setattr__(self, "nests", nests)
        object.__setattr__(self, "specific", as_tuple(self.specific))
        for name in ("top", "inputs", "factors"):
            object.__setattr__(self, name, copied(getattr(self, name)))
        for values in (self.top, self.inputs, self.factors, *(value for _, value in nests)):
            for value in each_value(values):
                require_number("An elasticity of substitution", value, at_least=0)
        nested = [name for names, _ in nests for name in names]
        for name in nested:
            if nested.count(name) > 1:
                raise InputError(f"Factor {name!r} is in the nests twice. Keep it in one nest.")


def idle_elasticities(production: Production, world: World) -> list[str]:
    """A caveat for each elasticity that is set where the world has nothing to substitute."""
    reasons = {}
    if world.inputs is None or not world.inputs.any():
        reasons["top"] = "the data have no inputs. Add an inputs table"
        reasons["inputs"] = reasons["top"]
    elif len(world.sectors) == 1:
        reasons["inputs"] = "with one sector there is only one input. Use several sectors"
    if len(world.factors) < 2:
        reasons["factors"] = "the data have only one factor. Add a factors table with several"
    elif any(set(names) == set(world.factors) for names, _ in production.nests):
        reasons["factors"] = "one nest holds every factor. Take a factor out of it"
    caveats = [
        f"Production's {key} is not used: {reason}, or remove {key}."
        for key, reason in reasons.items()
        if _departs_from_cobb_douglas(getattr(production, key))
    ]
    for names, elasticity in production.nests:
        if len(set(names)) == 1 and _departs_from_cobb_douglas(elasticity):
            caveats.append(
                f"Production's nest of {names[0]} is not used: it has only one factor. Add "
                "another, or remove the nest."
            )
    return caveats


def _departs_from_cobb_douglas(elasticity: ByLabel) -> bool:
    return any(value != 1 for value in each_value(elasticity))


def ces(shares: Floats, prices: Floats, elasticity: Floats) -> tuple[Floats, Floats]:
    """The log change in a CES price index, and the new cost shares.

    `shares` and the log changes `prices` are [sector, part, country]; `elasticity` is [sector].
    """
    cobb_douglas = (shares * prices).sum(axis=1)
    power = (1 - elasticity)[:, None]
    if not power.any():
        return cobb_douglas, shares
    # ln P̂ = ln(Σ s p̂^(1−e)) / (1−e). Centring on Cobb-Douglas keeps full precision as e nears 1.
    relative_prices = np.where(shares > 0, prices - cobb_douglas[:, None], 0)
    growth = np.expm1(power[:, None] * relative_prices)
    mean_growth = (shares * growth).sum(axis=1)
    index = cobb_douglas + ratio(np.log1p(mean_growth), power, 0.0)
    new_shares = shares * (1 + growth) / (1 + mean_growth[:, None])  # s′ = s (p̂/P̂)^(1−e)
    return index, new_shares


@dataclass(frozen=True, eq=False, kw_only=True)
class Costs:
    """Log changes in unit costs [sector, country], and the cost shares at those prices."""

    bundle: Floats
    value_added: Floats
    value_added_share: Floats  # of the bundle's cost
    input_mix: Floats  # [sector, input, country], shares of the spending on inputs
    factor_mix: Floats  # [sector, factor, country], shares of value added


@dataclass(frozen=True, eq=False, kw_only=True)
class CostFunction:
    """Baseline cost shares with the elasticity of each nest, by sector."""

    baseline: Costs
    top: Floats
    inputs: Floats
    factors: Floats
    nest_of: Ints  # [factor]; a factor outside the user's nests is a nest of its own
    within: Floats  # [sector, nest]

    @classmethod
    def calibrate(
        cls, world: World, options: Production, input_shares: Floats, factor_mix: Floats
    ) -> "CostFunction":
        """`input_shares` is [sector, input, country], as shares of the bundle's cost."""

        def elasticity(values: ByLabel) -> Floats:
            return by_label("sector", values, world.sectors, 1.0)

        # Every factor starts in a nest of its own, and nests that end up empty are dropped.
        nest_of = np.arange(factor_mix.shape[1]) + len(options.nests)
        within = [elasticity(value) for _, value in options.nests]
        within += [elasticity(1.0)] * len(nest_of)
        for nest, (names, _) in enumerate(options.nests):
            nest_of[chosen_factors(world, names)] = nest
        used, nest_of = np.unique(nest_of, return_inverse=True)
        total = input_shares.sum(axis=1)
        baseline = Costs(
            bundle=np.zeros_like(total),
            value_added=np.zeros_like(total),
            value_added_share=np.maximum(1 - total, 0),
            input_mix=ratio(input_shares, total[:, None], 0.0),
            factor_mix=factor_mix,
        )
        return cls(
            baseline=baseline,
            top=elasticity(options.top),
            inputs=elasticity(options.inputs),
            factors=elasticity(options.factors),
            nest_of=nest_of,
            within=np.array(within).T[:, used],
        )

    def costs(self, prices: Floats, wages: Floats) -> Costs:
        """From log changes in prices [input, country] and wages [sector, factor, country]."""
        materials, input_mix = ces(self.baseline.input_mix, prices[None], self.inputs)
        value_added, factor_mix = self._value_added(wages)
        share = self.baseline.value_added_share
        bundle, split = ces(
            np.stack([share, 1 - share], axis=1),
            np.stack([value_added, materials], axis=1),
            self.top,
        )
        return Costs(
            bundle=bundle,
            value_added=value_added,
            value_added_share=split[:, 0],
            input_mix=input_mix,
            factor_mix=factor_mix,
        )

    def _value_added(self, wages: Floats) -> tuple[Floats, Floats]:
        """The log change in the price of value added, and each factor's new share of it."""
        mix = self.baseline.factor_mix
        if mix.shape[1] == 1:
            return wages[:, 0], mix
        nest_shares = []
        nest_prices = []
        inside = np.empty_like(mix)  # each factor's new share of its nest
        for nest, elasticity in enumerate(self.within.T):
            members = self.nest_of == nest
            nest_share = mix[:, members].sum(axis=1)
            shares = ratio(mix[:, members], nest_share[:, None], 0.0)
            nest_price, inside[:, members] = ces(shares, wages[:, members], elasticity)
            nest_shares.append(nest_share)
            nest_prices.append(nest_price)
        price, outside = ces(
            np.stack(nest_shares, axis=1), np.stack(nest_prices, axis=1), self.factors
        )
        return price, inside * outside[:, self.nest_of]

    def factor_response(self, mix: Floats) -> Floats:
        """d ln(share of one factor) / d ln(price of another): [sector, one, other, country]."""
        # A factor's share is its share of its nest, times its nest's share of value added.
        together = (self.nest_of[:, None] == self.nest_of)[:, :, None] * mix[:, None]
        inside = ratio(together, together.sum(axis=2, keepdims=True), 0.0)
        own = np.eye(len(self.nest_of))[:, :, None]
        within = (1 - self.within[:, self.nest_of])[:, :, None, None]
        between = (1 - self.factors)[:, None, None, None]
        return np.asarray(within * (own - inside) + between * (inside - mix[:, None]))


def chosen_factors(world: World, names: Sequence[str]) -> Ints:
    if names and not world.factors:
        raise InputError(
            f"Production names the factor {names[0]!r}, but the data have no factors. "
            "Give a factors table (country, factor, sector, value)."
        )
    return np.flatnonzero(selected("factor", names, world.factors) if names else [])

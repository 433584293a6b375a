"""Data, shocks and a target that stay the same while the model changes."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from firmsim.arguments import require_world
from firmsim.equilibrium.economy.specification import models_by_sector
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.shocks.instruments import Deficit, FixedCost, Tariff
from firmsim.equilibrium.solve import solve_quietly
from firmsim.equilibrium.undrawn import require_no_draws
from firmsim.errors import ConvergenceError, InputError
from firmsim.models.base import Model
from firmsim.policy.search import Search
from firmsim.policy.target import Target, described, measured, require_measurable
from firmsim.world import World

WIDEST = math.log(1e9)  # a billion times, or a billionth


class Outcome(NamedTuple):
    equilibrium: Equilibrium
    caveats: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Experiment:
    """With a target, the last shock is sized anew in every `run`."""

    world: World
    models: Mapping[str, Model]
    shocks: tuple[Shock, ...]
    target: Target | None
    options: Mapping[str, Any]  # the other keywords of `solve`

    @classmethod
    def of(
        cls,
        world: World,
        model: Model | Mapping[str, Model],
        shocks: Shock | Iterable[Shock],
        target: Target | None,
        options: Mapping[str, Any],
    ) -> "Experiment":
        require_world(world)
        models = dict(zip(world.sectors, models_by_sector(world, model), strict=True))
        require_no_draws(models.values())
        shocks = tuple(shocks) if isinstance(shocks, Iterable) else (shocks,)
        if not shocks or not all(isinstance(shock, Shock) for shock in shocks):
            raise InputError(
                "A policy experiment needs a shock. Give shocks, such as [Tariff(0.5)], or add a "
                "[[shock]] to the config."
            )
        if target is not None:
            require_measurable(target, world)
            if shocks[-1].factor is None and shocks[-1].value is None:
                what = "has no size" if shocks[-1].file is None else "is a table"
                raise InputError(
                    f"A target sizes the last shock, and that one {what}. Put a shock with "
                    "one factor or value last."
                )
        return cls(world=world, models=models, shocks=shocks, target=target, options=options)

    def run(self, *, advise: bool = True) -> Outcome:
        """`advise`: whether a refusal takes the time to find remedies."""
        shocks = self.shocks if self.target is None else self._sized(self.target, advise)
        return self._solve(self.world, shocks, advise)

    def _solve(self, world: World, shocks: tuple[Shock, ...], advise: bool = False) -> Outcome:
        options = {**self.options, "shocks": shocks, "advise": advise}
        return Outcome(*solve_quietly(world, self.models, **options))

    def _sized(self, target: Target, advise: bool) -> tuple[Shock, ...]:
        *others, shock = self.shocks
        # Solved once, so that no step of the search has to solve the baseline again.
        baseline = self._solve(self.world, (), advise).equilibrium.world
        scale = _scale(shock, self.world)

        def shocks(x: float) -> tuple[Shock, ...]:
            size: dict[str, Any] = {size_name(shock): scale.size(x)}
            return (*others, replace(shock, **size))

        def gap(x: float) -> float:
            reached = measured(target, self._solve(baseline, shocks(x)).equilibrium)
            return math.log(max(reached, 1e-300) / target.ratio)

        search = Search(gap, scale.lowest, scale.highest)
        start = scale.position(size_of(shock))
        search.run(min(max(start, scale.lowest), scale.highest))
        if not search.found:
            raise _missed(search, target, shocks(search.best)[-1])
        return shocks(search.best)


def size_name(shock: Shock) -> str:
    return "factor" if shock.value is None else "value"


def size_of(shock: Shock) -> float:
    return float(getattr(shock, size_name(shock)))


class _Scale(NamedTuple):
    """A line along which a shock's effects are about even."""

    position: Callable[[float], float]
    size: Callable[[float], float]
    lowest: float = -WIDEST
    highest: float = WIDEST


def _scale(shock: Shock, world: World) -> _Scale:
    if isinstance(shock, Deficit):
        mean_sales = world.flows.sum() / len(world.countries)
        unit = 1.0 if shock.value is None else mean_sales / 100
        return _Scale(lambda size: math.asinh(size / unit), lambda x: unit * math.sinh(x))
    if isinstance(shock, Tariff):  # a factor of zero removes the tariff, and none is lower
        return _Scale(math.log1p, math.expm1, lowest=0.0 if shock.value is None else -WIDEST)
    if isinstance(shock, FixedCost):  # its elasticity nears zero as θ nears σ − 1
        return _Scale(math.log, math.exp, lowest=-10 * WIDEST, highest=10 * WIDEST)
    return _Scale(math.log, math.exp)


def _missed(search: Search, target: Target, nearest: Shock) -> InputError | ConvergenceError:
    if search.flat:
        return InputError(
            f"The {nearest.instrument} shock does not move {described(target)}: its links have no "
            "trade or no tariff, or their model has no such cost. Put another shock last."
        )
    if search.bracket:
        why = 'The equilibrium jumps past it. Try entry = "fixed", or another target.'
    elif search.failed:
        why = f"A larger shock has no equilibrium. {list(search.failed.values())[-1]}"
    elif isinstance(nearest, Tariff) and nearest.factor == 0:
        why = (
            "That is free trade. Give the tariff a value, which may fall below zero, or aim lower."
        )
    else:
        why = "Choose a nearer target, another shock, or another size to start from."
    reached = target.ratio * math.exp(search.known[search.best])
    return ConvergenceError(
        f"No {nearest.instrument} shock changes {described(target)} by {percent(target.ratio)}. "
        f"The nearest is {percent(reached)}, with {nearest!r}. {why}"
    )


def percent(ratio: float) -> str:
    return f"{100 * (ratio - 1):+.4g}%"

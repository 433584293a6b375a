"""`compare_models`: the same shocks under several market structures or distributions."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arguments import require_choice
from firmsim.distributions.base import Distribution
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.shocks.base import Shock
from firmsim.errors import ConvergenceError, FirmsimError, InputError
from firmsim.messages import listed, warned
from firmsim.models.base import Model, distribution_of
from firmsim.policy.compared_firms import compared_firms, moments_text, require_firms
from firmsim.policy.experiment import Experiment, Outcome, size_name, size_of
from firmsim.policy.outcomes import WORLD, outcome_table, outcomes, percent_text
from firmsim.policy.study import Findings, Study
from firmsim.policy.target import Target
from firmsim.policy.variants import Distributions, Kinds
from firmsim.runtime.display import progress
from firmsim.world import World

SAME = {"sigma": "sigma", "trade_elasticity": "trade elasticity"}
KINDS = ("armington", "krugman", "melitz")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Study):
    """What `compare_models` returns. It also has the tables of its `equilibrium`.

    Attributes
    ----------
    equilibrium
        That of the model as it was given.
    """

    equilibrium: Equilibrium
    _equilibria: dict[str, Equilibrium]

    @property
    def equilibria(self) -> Mapping[str, Equilibrium]:
        """The equilibrium under each kind of model, or each distribution."""
        return MappingProxyType(self._equilibria)

    @property
    def comparison(self) -> pd.DataFrame:
        """Welfare, the real wage and trade by model and country. The world's label is empty."""
        return self._table("comparison")

    @property
    def comparison_channels(self) -> pd.DataFrame:
        """The change in log welfare by model, country and channel."""
        return self._table("comparison_channels")

    @property
    def comparison_models(self) -> pd.DataFrame:
        """Each compared sector's σ, θ and trade elasticity, and a sized shock's size."""
        return self._table("comparison_models")

    @property
    def comparison_moments(self) -> pd.DataFrame:
        """The `moments` of the home's firms, by model."""
        return self._table("comparison_moments", "Compare again with a home country.")


def compare_models(
    world: World,
    model: Model | Mapping[str, Model],
    *,
    shocks: Shock | Iterable[Shock],
    same: str = "sigma",
    kinds: Sequence[str] = KINDS,
    distributions: Sequence[str | Mapping[str, Any] | Distribution] | None = None,
    target: Target | None = None,
    home: str | None = None,
    draws: int | float | None = None,
    seed: int = 1,
    **options: Any,
) -> Comparison:
    """Solve the same shocks under several market structures, and set the results side by side.

    The sectors with fixed costs (Melitz and EKK) become each of `kinds` in turn. If no sector has
    fixed costs, the sectors whose own kind is among `kinds` do. Other sectors stay as they are.
    Keys that two kinds share, such as `entry`, carry over. With `distributions` the sectors keep
    their kind, and take each distribution of productivity in turn.

    Parameters
    ----------
    world
        The data, from `read_world` or `load_dataset`.
    model
        One market structure for every sector, or a mapping from sector to one.
    shocks
        One shock or several, as for `solve`.
    same
        What a kind with no θ keeps. With "sigma" it keeps σ. With "trade_elasticity" its σ is 1
        plus the given model's trade elasticity: θ + 1 for Melitz or, under a `distribution`, 1 plus
        the baseline's mean over foreign links.
    kinds
        Two or more kinds of model, whose parameters the compared sectors' models must have.
        "ek" and "bejk" take θ and σ as they are.
    distributions
        In place of `kinds`, two or more: each a name such as "lognormal", a distribution such as
        `Lognormal(sd=0.5)`, or a mapping of its config keys.
    target
        If given, the last shock is sized to hit it under each model.
    home, draws, seed
        As for `simulate`. With a `home`, its firms' moments are set side by side too.
    **options
        The other keywords of `solve`, such as `deficits`, `production`, `demand` and `unstable`.

    Returns
    -------
    Comparison
        The tables `comparison`, `comparison_channels`, `comparison_models` and, with a `home`,
        `comparison_moments`; the `equilibria` by model; and the given model's `equilibrium`.

    Examples
    --------
    At the same σ, trade responds more where firms select into exporting.

    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> result = fs.compare_models(world, fs.Melitz(theta=6, sigma=4), shocks=fs.Iceberg(0.9))
    >>> everyone = result.comparison.query("country == ''").set_index("model")
    >>> everyone["exports"].round(2).to_dict()
    {'armington': 1.28, 'krugman': 1.28, 'melitz': 1.61}
    """
    started = time.perf_counter()
    require_choice("same", same, list(SAME))
    given = Experiment.of(world, model, shocks, target, options)
    variants = _variants(kinds, distributions, same)
    sectors = variants.sectors(given.models)
    # A model that cannot be made should not have to wait for the others to be solved.
    unsolved = {
        label: [variants.variant(given.models[sector], label, None) for sector in sectors]
        for label in variants.labels
    }
    if home is not None:
        world.country_index(home)
        require_firms(unsolved)
    elif draws is not None or seed != 1:
        raise InputError("draws and seed are for the firms of a home country. Give home too.")

    solved: dict[str, Outcome] = {}
    with progress("Solving each model", len(variants.labels)) as advance:
        reference = given.run()
        for label in variants.labels:
            models = dict(given.models)
            for sector in sectors:
                kept = None if same == "sigma" else _trade_elasticity(reference.equilibrium, sector)
                models[sector] = variants.variant(models[sector], label, kept)
            is_as_given = models == given.models
            variant = replace(given, models=models)
            solved[label] = reference if is_as_given else _run_as(label, variant, variants.option)
            advance(1)

    sized = target is not None
    equilibria = {kind: outcome.equilibrium for kind, outcome in solved.items()}
    by_kind = np.array([outcomes(equilibrium) for equilibrium in equilibria.values()])
    tables = {
        "comparison": outcome_table("model", variants.labels, world.countries, by_kind),
        "comparison_channels": _channels(equilibria),
        "comparison_models": _parameters(equilibria, sectors, sized=sized),
    }
    others = {kind: outcome for kind, outcome in solved.items() if outcome is not reference}
    warned(reference.caveats)
    for kind, outcome in others.items():
        warned(f"Under {kind}: {caveat}" for caveat in outcome.caveats)

    settings: dict[str, Any] = {"same": same, variants.option: list(variants.labels)}
    settings["sectors"] = sectors
    heading = "Distributions" if distributions is not None else f"Models at the same {SAME[same]}"
    text = _text(tables["comparison"], equilibria, sectors, heading=heading, sized=sized)
    notes = _notes(others, reference.equilibrium)
    if home is not None:
        firms = compared_firms(equilibria, sectors, home=home, draws=draws, seed=seed)
        tables["comparison_moments"] = firms.moments
        settings |= {"home": home, "draws": draws, "seed": seed}
        text += f"\n{moments_text(firms.moments)}"
        notes += tuple(warned(firms.notes))
    if target is not None:
        settings["target"] = target.to_dict()
    findings = Findings(
        name="compare",
        tables=tables,
        settings=settings,
        text=text,
        notes=notes,
        seconds=time.perf_counter() - started,
    )
    return Comparison(
        equilibrium=reference.equilibrium,
        _equilibria=equilibria,
        _basis=reference.equilibrium,
        _findings=(findings,),
    )


def _variants(kinds: Sequence[str], distributions: Any, same: str) -> Kinds | Distributions:
    if distributions is None:
        return Kinds.of(kinds)
    if tuple(kinds) != KINDS or same != "sigma":
        raise InputError(
            "With distributions, every model keeps its kind, sigma and theta. Remove kinds and "
            "same, or compare the kinds in another run."
        )
    return Distributions.of(distributions)


def _run_as(label: str, experiment: Experiment, option: str) -> Outcome:
    try:
        return experiment.run()
    except FirmsimError as error:
        raise type(error)(f"Under {label}: {error} Or leave {label} out of {option}.") from error


def _trade_elasticity(equilibrium: Equilibrium, sector: str) -> float:
    """Under a `distribution`, the baseline's mean over foreign links, weighted by their flows."""
    k = equilibrium.world.sector_index(sector)
    return float(equilibrium._path.economy.structure.epsilon[k, 0])


def _channels(equilibria: Mapping[str, Equilibrium]) -> pd.DataFrame:
    """A model whose path cannot be integrated has no rows, and its record has a note."""
    columns = ["model", "country", "channel", "log_change"]
    parts = []
    for kind, equilibrium in equilibria.items():
        try:
            parts.append(equilibrium.welfare.assign(model=kind)[columns])
        except ConvergenceError:
            continue
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)


def _parameters(
    equilibria: Mapping[str, Equilibrium], sectors: list[str], *, sized: bool
) -> pd.DataFrame:
    rows = []
    for kind, equilibrium in equilibria.items():
        size = {"shock_size": size_of(equilibrium.shocks[-1])} if sized else {}
        for sector in sectors:
            model = equilibrium.models[equilibrium.world.sector_index(sector)]
            shapes = {key: float(model._keys().get(key, np.nan)) for key in ("sigma", "theta")}
            distribution = distribution_of(model)
            if distribution is not None and not distribution._uses_theta:
                shapes["theta"] = np.nan
            shapes["trade_elasticity"] = _trade_elasticity(equilibrium, sector)
            rows.append({"model": kind, "sector": sector} | shapes | size)
    return pd.DataFrame(rows)


def _notes(others: Mapping[str, Outcome], reference: Equilibrium) -> tuple[str, ...]:
    said = reference.record()["notes"]
    return tuple(
        f"Under {kind}: {note}"
        for kind, (equilibrium, _) in others.items()
        for note in equilibrium.record()["notes"]
        if note not in said
    )


def _text(
    table: pd.DataFrame,
    equilibria: Mapping[str, Equilibrium],
    sectors: list[str],
    *,
    heading: str,
    sized: bool,
) -> str:
    welfare = {
        kind: rows.set_index("country")["welfare"]
        for kind, rows in table.groupby("model", sort=False)
    }
    trade = table.loc[table["country"] == WORLD, "exports"].tolist()
    world = next(iter(equilibria.values())).world
    if len(world.sectors) > 1:
        heading += f", in {listed(sectors)}"
    lines = [heading, percent_text(pd.DataFrame(welfare), trade)]
    if sized:
        shocks = {kind: each.shocks[-1] for kind, each in equilibria.items()}
        sizes = (f"{size_name(s)} {size_of(s):.6g} under {kind}" for kind, s in shocks.items())
        lines.append(f"The shock that hits the target has {', '.join(sizes)}.")
    return "\n".join(lines)

"""`compare_models`: the same shocks under several market structures."""

import itertools
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arguments import require_choice
from firmsim.equilibrium.economy.labels import as_tuple
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.shocks.base import Shock
from firmsim.errors import ConvergenceError, FirmsimError, InputError
from firmsim.messages import listed, warned
from firmsim.models.base import Model
from firmsim.models.keys import build_model, missing_keys, model_keys
from firmsim.models.selection import with_fixed_costs
from firmsim.policy.experiment import Experiment, Outcome, size_name, size_of
from firmsim.policy.outcomes import WORLD, outcome_table, outcomes, percent_text
from firmsim.policy.study import Findings, Study
from firmsim.policy.target import Target
from firmsim.runtime.display import progress
from firmsim.world import World

SAME = {"sigma": "sigma", "trade_elasticity": "trade elasticity"}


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
        """The equilibrium under each kind of model."""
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


def compare_models(
    world: World,
    model: Model | Mapping[str, Model],
    *,
    shocks: Shock | Iterable[Shock],
    same: str = "sigma",
    kinds: Sequence[str] = ("armington", "krugman", "melitz"),
    target: Target | None = None,
    **options: Any,
) -> Comparison:
    """Solve the same shocks under several market structures, and set the results side by side.

    The sectors with fixed costs (Melitz and EKK) become each of `kinds` in turn. If no sector has
    fixed costs, the sectors whose own kind is among `kinds` do. Other sectors stay as they are.
    Keys that two kinds share, such as `entry`, carry over.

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
    target
        If given, the last shock is sized to hit it under each kind.
    **options
        The other keywords of `solve`, such as `deficits`, `production` and `demand`.

    Returns
    -------
    Comparison
        The tables `comparison`, `comparison_channels` and `comparison_models`, the `equilibria`
        by kind, and the `equilibrium` of the model as given.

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
    kinds = _checked(kinds)
    sectors = _compared_sectors(given.models, kinds)
    for kind, sector in itertools.product(kinds, sectors):  # a wrong kind should not have to wait
        _as_kind(given.models[sector], kind, None)

    solved: dict[str, Outcome] = {}
    with progress("Solving each model", len(kinds)) as advance:
        reference = given.run()
        for kind in kinds:
            variant = _variant(given, reference.equilibrium, sectors, kind, same)
            is_as_given = variant.models == given.models
            solved[kind] = reference if is_as_given else _run_as(kind, variant)
            advance(1)

    sized = target is not None
    equilibria = {kind: outcome.equilibrium for kind, outcome in solved.items()}
    by_kind = np.array([outcomes(equilibrium) for equilibrium in equilibria.values()])
    tables = {
        "comparison": outcome_table("model", kinds, world.countries, by_kind),
        "comparison_channels": _channels(equilibria),
        "comparison_models": _parameters(equilibria, sectors, sized=sized),
    }
    others = {kind: outcome for kind, outcome in solved.items() if outcome is not reference}
    warned(reference.caveats)
    for kind, outcome in others.items():
        warned(f"Under {kind}: {caveat}" for caveat in outcome.caveats)

    settings: dict[str, Any] = {"same": same, "kinds": list(kinds), "sectors": sectors}
    if target is not None:
        settings["target"] = target.to_dict()
    findings = Findings(
        name="compare",
        tables=tables,
        settings=settings,
        text=_text(tables["comparison"], equilibria, sectors, same=same, sized=sized),
        notes=_notes(others, reference.equilibrium),
        seconds=time.perf_counter() - started,
    )
    return Comparison(
        equilibrium=reference.equilibrium,
        _equilibria=equilibria,
        _basis=reference.equilibrium,
        _findings=(findings,),
    )


def _compared_sectors(models: Mapping[str, Model], kinds: Sequence[str]) -> list[str]:
    """The sectors with fixed costs or, if there are none, those whose own kind is compared."""
    labels = list(models)
    sectors = [labels[k] for k in with_fixed_costs(models.values())]
    sectors = sectors or [label for label, model in models.items() if model.kind in kinds]
    if not sectors:
        raise InputError(
            "A comparison turns the melitz or ekk sectors into other kinds, and there are none. "
            "Give the sectors to compare a melitz model, whose theta and sigma the others take, "
            "or add their own kind to kinds."
        )
    return sectors


def _checked(kinds: Sequence[str]) -> tuple[str, ...]:
    names = as_tuple(kinds)
    if len(names) < 2 or len(set(names)) < len(names):
        raise InputError(f"kinds is {kinds!r}. Give two or more kinds of model, each once.")
    return names


def _variant(
    given: Experiment, reference: Equilibrium, sectors: list[str], kind: str, same: str
) -> Experiment:
    """The experiment with these sectors turned into `kind`."""
    changed = {}
    for sector in sectors:
        elasticity = None if same == "sigma" else _trade_elasticity(reference, sector)
        changed[sector] = _as_kind(given.models[sector], kind, elasticity)
    return replace(given, models={**given.models, **changed})


def _trade_elasticity(equilibrium: Equilibrium, sector: str) -> float:
    """Under a `distribution`, the baseline's mean over foreign links, weighted by their flows."""
    k = equilibrium.world.sector_index(sector)
    return float(equilibrium._path.economy.structure.epsilon[k, 0])


def _as_kind(model: Model, kind: str, trade_elasticity: float | None) -> Model:
    """The keys that `kind` shares with `model`, such as its entry, carry over."""
    known = model_keys(kind)
    keys = {key: value for key, value in model._keys().items() if key in known}
    if trade_elasticity is not None and "theta" not in known:
        keys["sigma"] = 1 + trade_elasticity
    if missing := missing_keys(kind, keys):
        raise InputError(
            f"The {kind} model needs {listed(missing)}, which a {model.kind} model cannot give it. "
            f"Give the sectors to compare a {kind} model, or leave {kind} out of kinds."
        )
    return build_model(keys | {"kind": kind})


def _run_as(kind: str, experiment: Experiment) -> Outcome:
    try:
        return experiment.run()
    except FirmsimError as error:
        raise type(error)(f"Under {kind}: {error} Or leave {kind} out of kinds.") from error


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
    same: str,
    sized: bool,
) -> str:
    welfare = {
        kind: rows.set_index("country")["welfare"]
        for kind, rows in table.groupby("model", sort=False)
    }
    trade = table.loc[table["country"] == WORLD, "exports"].tolist()
    heading = f"Models at the same {SAME[same]}"
    world = next(iter(equilibria.values())).world
    if len(world.sectors) > 1:
        heading += f", in {listed(sectors)}"
    lines = [heading, percent_text(pd.DataFrame(welfare), trade)]
    if sized:
        shocks = {kind: each.shocks[-1] for kind, each in equilibria.items()}
        sizes = (f"{size_name(s)} {size_of(s):.6g} under {kind}" for kind, s in shocks.items())
        lines.append(f"The shock that hits the target has {', '.join(sizes)}.")
    return "\n".join(lines)

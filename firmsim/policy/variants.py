"""The models that a comparison sets side by side: other kinds, or other distributions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from firmsim.distributions.base import Distribution
from firmsim.distributions.keys import DISTRIBUTION_KEYS, distribution_keys
from firmsim.equilibrium.economy.labels import as_tuple
from firmsim.equilibrium.undrawn import require_no_draws
from firmsim.errors import InputError
from firmsim.messages import listed
from firmsim.models.base import KINDS, Model
from firmsim.models.keys import build_model, missing_keys, model_keys, no_distribution
from firmsim.models.selection import with_fixed_costs

Keys = Mapping[str, Any]


@dataclass(frozen=True)
class Kinds:
    """Each variant turns the compared sectors into one kind."""

    labels: tuple[str, ...]
    option = "kinds"

    @classmethod
    def of(cls, kinds: Sequence[str]) -> "Kinds":
        names = as_tuple(kinds)
        if len(names) < 2 or len(set(names)) < len(names):
            raise InputError(f"kinds is {kinds!r}. Give two or more kinds of model, each once.")
        require_no_draws(KINDS[name] for name in names if name in KINDS)
        return cls(names)

    def sectors(self, models: Mapping[str, Model]) -> list[str]:
        """Those with fixed costs or, if there are none, those whose own kind is compared."""
        names = list(models)
        sectors = [names[k] for k in with_fixed_costs(models.values())]
        sectors = sectors or [name for name, model in models.items() if model.kind in self.labels]
        if not sectors:
            raise InputError(
                "A comparison turns the melitz or ekk sectors into other kinds, and there are "
                "none. Give the sectors to compare a melitz model, whose theta and sigma the "
                "others take, or add their own kind to kinds."
            )
        return sectors

    def variant(self, model: Model, kind: str, trade_elasticity: float | None) -> Model:
        """The keys that `kind` shares with `model`, such as its entry, carry over."""
        known = model_keys(kind)
        keys = {key: value for key, value in model._keys().items() if key in known}
        if trade_elasticity is not None and "theta" not in known:
            keys["sigma"] = 1 + trade_elasticity
        if missing := missing_keys(kind, keys):
            raise InputError(
                f"The {kind} model needs {listed(missing)}, which a {model.kind} model cannot give "
                f"it. Give the sectors to compare a {kind} model, or leave {kind} out of kinds."
            )
        return build_model(keys | {"kind": kind})


@dataclass(frozen=True)
class Distributions:
    """Each variant gives the compared sectors one distribution."""

    by_label: Mapping[str, Keys]
    option = "distributions"

    @classmethod
    def of(cls, distributions: Sequence[str | Keys | Distribution]) -> "Distributions":
        given: Any = distributions if isinstance(distributions, list | tuple) else [distributions]
        by_label = {_label(keys): keys for keys in map(_keys, given)}
        if len(by_label) < max(len(given), 2):
            raise InputError(
                f"distributions is {distributions!r}. Give two or more, each once, such as "
                '["pareto", "lognormal"].'
            )
        return cls(by_label)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.by_label)

    def sectors(self, models: Mapping[str, Model]) -> list[str]:
        """Those with fixed costs or, if there are none, all that take a distribution."""
        names = list(models)
        takers = [name for name in names if "distribution" in model_keys(models[name].kind)]
        if not takers:
            raise no_distribution(list(dict.fromkeys(model.kind for model in models.values())))
        return [names[k] for k in with_fixed_costs(models.values())] or takers

    def variant(self, model: Model, label: str, trade_elasticity: float | None) -> Model:
        """The model's own distribution, named alone, keeps its keys."""
        chosen = self.by_label[label]
        own = model._keys()
        if chosen.keys() == {"distribution"} and _name(own) == chosen["distribution"]:
            return model
        others = {key: value for key, value in own.items() if key not in DISTRIBUTION_KEYS}
        return build_model(others | dict(chosen))


def _keys(given: str | Keys | Distribution) -> Keys:
    if isinstance(given, Distribution):
        return distribution_keys(given)
    keys = {"distribution": given} if isinstance(given, str) else given
    if not isinstance(keys, Mapping) or keys.keys() - DISTRIBUTION_KEYS.keys() != {"distribution"}:
        raise InputError(
            f'One of distributions is {given!r}. Give a name such as "lognormal", or a '
            'distribution with its own keys, such as { distribution = "lognormal", sd = 0.5 }.'
        )
    return keys


def _name(keys: Keys) -> str:
    named = keys.get("distribution", "closed_form")
    return str(named._keys(None)["distribution"] if isinstance(named, Distribution) else named)


def _label(keys: Keys) -> str:
    """As in "lognormal" or "lognormal, sd 0.5"."""
    numbers = [f"{key} {value:g}" for key, value in keys.items() if isinstance(value, int | float)]
    return ", ".join([_name(keys), *numbers])

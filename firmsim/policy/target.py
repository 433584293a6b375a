"""The change that a shock is sized to bring about."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from firmsim.arguments import require_choice, require_number
from firmsim.arrays import Bools
from firmsim.equilibrium.economy.labels import Labels, as_tuple, selected
from firmsim.equilibrium.result import Equilibrium
from firmsim.errors import InputError
from firmsim.messages import listed
from firmsim.world import World

OUTCOMES = ("flow", "welfare", "real_wage")
_LABELS = ("exporter", "importer", "sector", "country")
_PREPOSITIONS = ("from", "to", "in", "of")


@dataclass(frozen=True)
class Target:
    """An `outcome` at `ratio` times its baseline: 3.74 is a rise of 274%.

    A "flow" is the sum, net of tariffs, over the links that the labels pick, as a shock's do.
    "welfare" and "real_wage" are those of one `country`.
    """

    ratio: float
    _: KW_ONLY
    outcome: str = "flow"
    exporter: Labels = None
    importer: Labels = None
    sector: Labels = None
    country: Labels = None

    def __post_init__(self) -> None:
        require_number("The target's ratio to the baseline", self.ratio, above=0)
        require_choice("outcome", self.outcome, OUTCOMES)
        for name, labels in self._labels().items():
            object.__setattr__(self, name, labels)
        one_country = list(self._labels()) == ["country"] and len(self.country or ()) == 1
        if self.outcome != "flow" and not one_country:
            raise InputError(
                f"A target for {self.outcome} is one country's. Give country, and no other label."
            )

    def _labels(self) -> dict[str, tuple[str, ...]]:
        given = {name: getattr(self, name) for name in _LABELS}
        return {name: as_tuple(labels) for name, labels in given.items() if labels is not None}

    def to_dict(self) -> dict[str, Any]:
        """The [target] keys."""
        return {"ratio": self.ratio, "outcome": self.outcome} | self._labels()


def described(target: Target) -> str:
    """The outcome in words, such as "the flow from USA to Japan in Food"."""
    labels = [getattr(target, name) for name in _LABELS]
    where = [
        f"{by} {listed(names)}" for by, names in zip(_PREPOSITIONS, labels, strict=True) if names
    ]
    if target.outcome != "flow":
        return f"the {target.outcome.replace('_', ' ')} {where[0]}"
    subject = "the trade" if target.country else "world trade"
    return " ".join(["the flow" if target.exporter or target.importer else subject, *where])


def require_measurable(target: Target, world: World) -> None:
    if not isinstance(target, Target):
        raise InputError(f"The target is {target!r}. Give one such as Target(1.1, importer=...).")
    links = _links(target, world)
    if target.outcome == "flow" and not world.flows[links].any():
        raise InputError(
            f"The target is {described(target)}, which is zero and stays so under any shock. "
            "Choose links with trade, or fill the zeros with zero_flows (see calibrate_costs)."
        )


def measured(target: Target, equilibrium: Equilibrium) -> float:
    """The outcome over its baseline."""
    world = equilibrium.world
    if target.outcome != "flow":
        chosen = selected("country", target.country, world.countries)
        return float(equilibrium.countries[target.outcome][chosen].item())
    require_measurable(target, world)  # solving the baseline can close an industry
    links = _links(target, world)
    return float(equilibrium.counterfactual.flows[links].sum() / world.flows[links].sum())


def _links(target: Target, world: World) -> Bools:
    sector = selected("sector", target.sector, world.sectors)
    importer, exporter, country = (
        selected(name, getattr(target, name), world.countries)
        for name in ("importer", "exporter", "country")
    )
    pairs = np.outer(importer, exporter) & (country[:, None] | country)
    if not (target.exporter == target.importer and len(target.exporter or ()) == 1):
        np.fill_diagonal(pairs, False)
    return np.asarray(sector[:, None, None] & pairs)

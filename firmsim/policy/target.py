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
_PREPOSITIONS = {"exporter": "from", "importer": "to", "sector": "in", "country": "of"}


@dataclass(frozen=True)
class Target:
    """The change that a shock is sized to bring about: an outcome at `ratio` times its baseline.

    `size_shock`, `compare_models` and `sensitivity` take one.

    Parameters
    ----------
    ratio
        The outcome over its baseline: 3.74 is a rise of 274%.
    outcome
        "flow", the sum over the chosen links, net of tariffs; or one country's "welfare" or
        "real_wage".
    exporter, importer, sector
        One label or several, which pick links as a shock's do. By default every cross-border link.
    country
        For a flow, the links to or from these countries. For "welfare" and "real_wage", the one
        country, and no other label may be given.

    Examples
    --------
    >>> import firmsim as fs
    >>> target = fs.Target(1.01, outcome="welfare", country="Fir")
    >>> world = fs.load_dataset("synthetic")
    >>> sized = fs.size_shock(world, fs.EK(theta=4), shocks=fs.Iceberg(0.9), target=target)
    >>> round(float(sized.countries.set_index("country")["welfare"]["Fir"]), 6)
    1.01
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
        given = {name: getattr(self, name) for name in _PREPOSITIONS}
        return {name: as_tuple(labels) for name, labels in given.items() if labels is not None}

    def to_dict(self) -> dict[str, Any]:
        """The [target] keys."""
        return {"ratio": self.ratio, "outcome": self.outcome} | self._labels()


def described(target: Target) -> str:
    """The outcome in words, such as "the flow from USA to Japan in Food"."""
    where = [
        f"{_PREPOSITIONS[name]} {listed(labels)}"
        for name, labels in target._labels().items()
        if labels
    ]
    if target.outcome != "flow":
        subject = f"the {target.outcome.replace('_', ' ')}"
    elif target.exporter or target.importer:
        subject = "the flow"
    elif target.country:
        subject = "the trade"
    else:
        subject = "world trade"
    return " ".join([subject, *where])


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
    importer = selected("importer", target.importer, world.countries)
    exporter = selected("exporter", target.exporter, world.countries)
    country = selected("country", target.country, world.countries)
    at_either_end = country[:, None] | country
    pairs = np.outer(importer, exporter) & at_either_end
    names_a_domestic_link = target.exporter == target.importer and len(target.exporter or ()) == 1
    if not names_a_domestic_link:
        np.fill_diagonal(pairs, False)
    return np.asarray(sector[:, None, None] & pairs)

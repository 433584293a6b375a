"""Parameters by name, and an experiment with other values for them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from firmsim.arguments import require_number
from firmsim.equilibrium.economy.demand import StoneGeary
from firmsim.equilibrium.economy.labels import Labels, selected
from firmsim.equilibrium.economy.production import Production
from firmsim.errors import InputError, unknown_name
from firmsim.models.base import Model
from firmsim.models.keys import build_model
from firmsim.policy.experiment import Experiment
from firmsim.spelling import normalised

Values = Mapping[str, Any]
_OPTIONS = {"production": Production, "demand": StoneGeary}
# Firms' sales show these only together with σ − 1: θ̃ = θ/(σ−1), and sd_tilde = (σ−1)·sd.
_WITH_SIGMA = {"theta": "theta_tilde", "sd": "sd_tilde"}
_OPTION_NAMES = (
    "production.top",
    "production.inputs",
    "production.factors",
    "demand.subsistence",
    "demand.saving",
)


def keys_of(model: Model) -> list[str]:
    keys = [key for key in model._keys() if key != "kind"]
    if "sigma" in keys:
        keys += [scaled for key, scaled in _WITH_SIGMA.items() if key in keys]
    return keys


@dataclass(frozen=True, eq=False)
class Parameters:
    """A model key moves in each of `sectors` that has it, and `sectors.NAME.key` in that one."""

    experiment: Experiment
    sectors: tuple[str, ...]

    @classmethod
    def of(cls, experiment: Experiment, sector: Labels) -> "Parameters":
        labels = experiment.world.sectors
        chosen = selected("sector", sector, labels)
        return cls(experiment, tuple(name for name, on in zip(labels, chosen, strict=True) if on))

    @property
    def model_keys(self) -> list[str]:
        models = self.experiment.models
        return list(dict.fromkeys(key for name in self.sectors for key in keys_of(models[name])))

    def reach(self, name: str) -> list[str]:
        """The sectors whose model `name` changes."""
        models = self.experiment.models
        if name in _OPTION_NAMES:
            return []
        if name.startswith("sectors.") and name.count(".") > 1:
            sector, _, key = name.removeprefix("sectors.").rpartition(".")
            sector = normalised(sector)
            self.experiment.world.sector_index(sector)
            if key not in keys_of(models[sector]):
                raise unknown_name(f"parameter of {sector}:", key, keys_of(models[sector]))
            return [sector]
        if name not in self.model_keys:
            raise unknown_name("parameter", name, [*self.model_keys, *_OPTION_NAMES])
        return [sector for sector in self.sectors if name in keys_of(models[sector])]

    def by_sector(self, values: Values) -> dict[str, dict[str, Any]]:
        """The model keys that change. A sector's own override the common ones."""
        changes: dict[str, dict[str, Any]] = {}
        for name in sorted(values, key=lambda name: "." in name):
            key = name.rpartition(".")[2]
            for sector in self.reach(name):
                changes.setdefault(sector, {})[key] = values[name]
        for sector, keys in changes.items():
            for key, scaled in _WITH_SIGMA.items():
                if {key, scaled} <= keys.keys():
                    raise InputError(f"{key} and {scaled} both vary in {sector}. Keep one of them.")
        return changes

    def at(self, values: Values) -> Experiment:
        """Raises InputError if the values break a model's restrictions."""
        models = dict(self.experiment.models)
        options = dict(self.experiment.options)
        for sector, keys in self.by_sector(values).items():
            try:
                models[sector] = _changed(models[sector], keys)
            except InputError as error:
                where = f"In {sector}: " if len(models) > 1 else ""
                raise InputError(f"{where}{error}") from None
        for name in values:
            if name not in _OPTION_NAMES:
                continue
            option, _, key = name.partition(".")
            current = options.get(option) or _OPTIONS[option]()
            options[option] = replace(current, **{key: values[name]})
        return replace(self.experiment, models=models, options=options)


def _changed(model: Model, changes: Values) -> Model:
    keys = model._keys() | dict(changes)
    if "theta_tilde" in keys:
        require_number("theta_tilde", keys["theta_tilde"], above=1)
        require_number("sigma", keys["sigma"], above=1)
        keys["theta"] = keys.pop("theta_tilde") * (keys["sigma"] - 1)
    if "sd_tilde" in keys:
        require_number("sd_tilde", keys["sd_tilde"], above=0)
        require_number("sigma", keys["sigma"], above=1)
        keys["sd"] = keys.pop("sd_tilde") / (keys["sigma"] - 1)
    return replace(build_model(keys), _notes=model.notes)

"""Which model each sector has."""

import difflib
from collections.abc import Mapping
from typing import Any

from firmsim.distributions.keys import DISTRIBUTION_KEYS
from firmsim.errors import InputError, unknown_name
from firmsim.messages import listed, warn
from firmsim.models.base import KINDS, Model
from firmsim.models.keys import build_model, model_keys, no_distribution
from firmsim.spelling import normalised_keys
from firmsim.world import World

Keys = Mapping[str, Any]
_SAME_PARAMETER = {"theta": "theta_tilde", "theta_tilde": "theta"}


def sector_models(
    world: World,
    /,
    *,
    sectors: Mapping[str, Keys] | None = None,
    data_parameters: bool = True,
    **keys: Any,
) -> dict[str, Model]:
    """A model for each sector, for `solve`.

    The models are built in three layers, and later ones win: `keys`, the data's sectors table, and
    `sectors`. A sector ignores an inherited key that its kind lacks. A key that no sector's kind
    has is an error, and so is a misspelt column of the sectors table.

    Parameters
    ----------
    world
        What `read_world`, `load_dataset` or `aggregate` returns.
    sectors
        For some sectors, the keys that are their own.
    data_parameters
        Whether to use the parameters in the data's sectors table.
    **keys
        The [model] keys of every sector: `kind`, and parameters such as `theta` and `sigma`.

    Returns
    -------
    dict
        The model of each sector, by its name.

    Examples
    --------
    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> models = fs.sector_models(world, kind="ek", theta=4, sectors={"all": {"theta": 6}})
    >>> float(models["all"].theta)
    6.0
    """
    common = _spelled(keys)
    own = {name: _spelled(overrides) for name, overrides in normalised_keys(sectors or {}).items()}
    for name in own:
        world.sector_index(name)
    table = world.parameters if data_parameters else {}
    kinds = [_kind(common, table.get(name, {}), own.get(name, {})) for name in world.sectors]
    _require_known(common, kinds)
    _check_columns(table)
    models, errors = _built(world, common, table, own)
    if errors:
        name, error = next(iter(errors.items()))
        where = f"Sector {name!r}: " if len(world.sectors) > 1 else ""
        # Changing a common key is no remedy for a fault in one that the data override.
        words = error.split()
        theirs = [
            key for key in table.get(name, {}) if key not in own.get(name, {}) and key in words
        ]
        if theirs:
            does_without = not _built(world, common, {}, own)[1]
            error += _set_by_data(theirs, list(errors)[1:], does_without=does_without)
        raise InputError(where + error)
    _warn_if_overridden(common, [table.get(name, {}) for name in world.sectors])
    return models


def _built(
    world: World, common: Keys, table: Mapping[str, Keys], own: Mapping[str, Keys]
) -> tuple[dict[str, Model], dict[str, str]]:
    """Each sector's model, or else why it has none."""
    models = {}
    errors = {}
    for name in world.sectors:
        try:
            models[name] = _layered(common, table.get(name, {}), own.get(name, {}))
        except InputError as error:
            errors[name] = str(error)
    return models, errors


def _set_by_data(keys: list[str], others: list[str], *, does_without: bool) -> str:
    text = (
        f" The data set this sector's {' and '.join(keys)}: give the sector its own, in "
        "[model.sectors.NAME] or the sectors argument"
    )
    text += ", or set data_parameters to false." if does_without else "."
    return text + (f" Refused too: {listed(others)}." if others else "")


def _spelled(keys: Keys) -> dict[str, Any]:
    return {key.rstrip("_"): value for key, value in keys.items()}


def _kind(common: Keys, table: Keys, own: Keys) -> Any:
    return {**common, **table, **own}.get("kind")


def _layered(common: Keys, table: Keys, own: Keys) -> Model:
    """An inherited key that the sector's kind does not have is left behind; its own must fit."""
    kind = _kind(common, table, own)
    if kind is None:
        return build_model({})
    known = model_keys(kind)
    inherited = [{key: layer[key] for key in layer if key in known} for layer in (common, table)]
    keys: dict[str, Any] = {}
    for layer in (*inherited, own):
        # A layer's theta also replaces an earlier theta_tilde, and the reverse.
        keys = {key: keys[key] for key in keys if _SAME_PARAMETER.get(key) not in layer}
        if "distribution" in layer:  # and its distribution replaces the keys of any other
            named = layer["distribution"]
            keys = {key: keys[key] for key in keys if DISTRIBUTION_KEYS.get(key, named) == named}
        keys |= layer
    return build_model(keys | {"kind": kind})


def _require_known(common: Keys, kinds: list[Any]) -> None:
    if None in kinds:
        return  # building that sector's model says so
    kinds = list(dict.fromkeys(map(str, kinds)))
    known = {key: None for kind in kinds for key in model_keys(kind)}
    if "distribution" in common and "distribution" not in known:
        raise no_distribution(kinds)
    for key in common:
        if key != "kind" and key not in known:
            raise unknown_name(f"{' or '.join(kinds)} parameter", key, known)


def _check_columns(table: Mapping[str, Keys]) -> None:
    """A misspelt column of the sectors table would leave its parameter at [model]'s value."""
    known = ["kind", *{key: None for kind in KINDS for key in model_keys(kind)}]
    for column in sorted({key for keys in table.values() for key in keys} - set(known)):
        if difflib.get_close_matches(column, known, cutoff=0.75):
            raise unknown_name("column of the sectors table:", column, known)
        warn(f"The sectors table's column {column!r} is no model parameter, and is not used.")


def _warn_if_overridden(common: Keys, table: list[Keys]) -> None:
    for key in common:
        other = _SAME_PARAMETER.get(key)
        if all(other in keys or (key in keys and keys[key] != common[key]) for keys in table):
            warn(
                f"{key} = {common[key]!r} is not used: the data set it for every sector. "
                "Set data_parameters to false to use yours."
            )


def models_by_sector(world: World, model: Model | Mapping[str, Model]) -> tuple[Model, ...]:
    if isinstance(model, Model):
        return (model,) * len(world.sectors)
    if not isinstance(model, Mapping) or not all(isinstance(m, Model) for m in model.values()):
        names = ", ".join(kind.__name__ for kind in KINDS.values())
        raise InputError(
            f"The model is {model!r}. Give one of {names} with its parameters, such as "
            "EK(theta=4), or a mapping from each sector to one."
        )
    model = normalised_keys(model)
    for name in model:
        world.sector_index(name)
    if missing := [name for name in world.sectors if name not in model]:
        raise InputError(f"There is no model for {listed(missing)}. Give one for every sector.")
    return tuple(model[name] for name in world.sectors)

"""What `solve` returns for an oligopoly, whose equilibrium only drawn firms can give."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from firmsim.equilibrium.economy.conditions import Conditions
from firmsim.equilibrium.economy.members import Members
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.shocks.instruments import Productivity
from firmsim.equilibrium.shocks.sequence import inner_tariff_notes
from firmsim.errors import InputError
from firmsim.messages import listed
from firmsim.models.base import Model
from firmsim.results import AbsentTable, TableMakers
from firmsim.world import World

_SETTINGS = ("deficits", "production", "demand", "unstable")
_SIMULATE = "Pass this to simulate, and read its result. With a config, use firmsim run."


class Undrawn(Equilibrium):
    """The data, models and shocks, checked. It has no table, and no state."""

    _options: Mapping[str, Any]  # for the solver, with the shocks that name no firm
    _firm_shocks: tuple[Productivity, ...]
    _conditions: Conditions  # after the shocks that name no firm

    def __init__(
        self, checked: Equilibrium, data: World, shocks: tuple[Shock, ...], caveats: Sequence[str]
    ) -> None:
        """`checked` was solved with stand-ins, and only what was given to it is kept."""
        general, on_firms = split_shocks(shocks, data, checked.models)
        settings = {name: getattr(checked, name) for name in _SETTINGS}
        conditions = checked._point.problem.conditions
        notes = inner_tariff_notes(checked._solved.problem.economy, general, conditions)
        vars(self).update(
            settings,
            world=data,
            models=checked.models,
            shocks=shocks,
            _options=settings | {"shocks": general},
            _firm_shocks=on_firms,
            _conditions=conditions,
            _autarky=checked._autarky,
            _notes=(*notes, *caveats),
            _tables={},
        )

    def _fingerprint(self) -> Any:
        """For a checkpoint: all that was given. The settings know tables only by name."""
        world = self.world
        groups = Members.of(world).groups
        return (
            repr(self.record()["settings"]),
            self._autarky,
            (world.countries, world.sectors, world.factors),
            (world.flows, world.tariffs, world.inputs, world.final_demand, world.factor_payments),
            (world.net_imports, world.sellers),
            self._conditions,
            [shock.sizes_on(groups) for shock in self._firm_shocks],
        )

    def _table_makers(self) -> TableMakers:
        return {}

    def _table(self, name: str, remedy: str = "") -> pd.DataFrame:
        raise AbsentTable(f"An oligopoly has no {name!r} until its firms are drawn. {_SIMULATE}")

    def tables(self) -> dict[str, pd.DataFrame]:
        raise InputError(f"An oligopoly has no results until its firms are drawn. {_SIMULATE}")

    def record(self) -> dict[str, Any]:
        """The settings, checksums and notes that the run.json of its simulation starts from."""
        return {"title": self._title()} | self._record_of_inputs(self.models)

    def summary(self) -> str:
        lines = [self._title()]
        if self.shocked:
            lines.append(f"Shocks: {listed(map(repr, self.shocks))}")
        lines.append(f"An oligopoly has no equilibrium until its firms are drawn. {_SIMULATE}")
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])


def split_shocks(
    shocks: Sequence[Shock], world: World, models: Sequence[Model]
) -> tuple[tuple[Shock, ...], tuple[Productivity, ...]]:
    """Those that the equations take, and those that fall on single firms."""
    on_firms = tuple(each for each in shocks if isinstance(each, Productivity) and each.places)
    general = tuple(each for each in shocks if not any(each is other for other in on_firms))
    for shock in on_firms:
        _require_firms(shock, world, models)
    return general, on_firms


def require_no_draws(models: Iterable[Model | type[Model]]) -> None:
    """For whatever reads an analytic equilibrium."""
    if any(model.needs_draws for model in models):
        raise InputError(
            "An oligopoly has no equilibrium until its firms are drawn, so it cannot be compared, "
            "varied, sized, costed or given to solve_on_firms. Run simulate(solve(world, model, "
            "shocks=...)) for each case, with one seed. With a config, use firmsim run, with no "
            "table for those analyses."
        )


def _require_firms(shock: Productivity, world: World, models: Sequence[Model]) -> None:
    is_drawn = [model.needs_draws for model in models]
    if not any(is_drawn):
        raise InputError(
            f"{shock!r} falls on single firms, which only an oligopoly has. Remove largest, or use "
            'kind = "oligopoly".'
        )
    members = Members.of(world)
    labels = shock.labels_on(members)
    if labels.names_members:
        raise InputError(
            f"{shock!r} names a member of a group, and firms belong to the whole group. Name the "
            "group, or keep that member out of it."
        )
    picked = shock.sizes_on(members.groups).picked
    names_sectors = shock.sector is not None or "sector" in getattr(shock.file, "columns", ())
    without = [name for k, name in enumerate(world.sectors) if picked[k].any() and not is_drawn[k]]
    if names_sectors and without:
        raise InputError(
            f"{shock!r} falls on single firms, which only an oligopoly has. Take "
            f'{listed(without)} out of its sectors, or give it kind = "oligopoly".'
        )
    if not (picked & (world.sales > 0))[is_drawn].any():
        raise InputError(f"{shock!r} picks no firm: its industries sell nothing. Name others.")

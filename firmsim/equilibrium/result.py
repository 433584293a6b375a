"""The result of `solve`."""

from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import pandas as pd

from firmsim.equilibrium import margins, productivity, tables
from firmsim.equilibrium.autarky import gains_table
from firmsim.equilibrium.economy.demand import StoneGeary
from firmsim.equilibrium.economy.production import Production
from firmsim.equilibrium.integration import by_channel, parts_table
from firmsim.equilibrium.shocks.base import Shock
from firmsim.equilibrium.solver.equations import Point
from firmsim.equilibrium.solver.path import Path
from firmsim.equilibrium.state import State
from firmsim.errors import ConvergenceError
from firmsim.industries.sectors import industries_of
from firmsim.messages import listed, warned
from firmsim.models.base import Model, distribution_of
from firmsim.results import Result, TableMakers
from firmsim.runtime.guard import guarded
from firmsim.world import World

_RESIDUALS = ("prices", "sales", "factors", "payments", "entry")


class _Channels(NamedTuple):
    parts: pd.DataFrame | None  # None if the integration failed
    caveats: list[str]


class _Gains(NamedTuple):
    table: pd.DataFrame
    caveats: list[str]


class EquilibriumTables(Result):
    """The tables of an equilibrium, which the results that build on one have too."""

    @property
    def countries(self) -> pd.DataFrame:
        """Welfare, wages and prices over the baseline's, and the equivalent variation."""
        return self._table("countries")

    @property
    def flows(self) -> pd.DataFrame:
        """Every link's flow before and after, net of tariffs, and the change in its sellers."""
        return self._table("flows")

    @property
    def industries(self) -> pd.DataFrame:
        """Changes in each industry's sales, prices, firms, cutoff, productivity and varieties."""
        return self._table("industries")

    @property
    def margins(self) -> pd.DataFrame:
        """Each flow's log change, split into intensive, extensive and compositional margins."""
        return self._table("margins")

    @property
    def factors(self) -> pd.DataFrame:
        """Each factor's baseline income and the change in its price."""
        return self._table("factors")

    @property
    def convergence(self) -> pd.DataFrame:
        """The largest residual of each kind of equation, and Walras' law."""
        return self._table("convergence")

    @property
    def welfare(self) -> pd.DataFrame:
        """The log of welfare by channel. It is integrated along the shock on first use.

        `productivity` is often zero, because selection at home and in exports cancel.
        `welfare_parts` has each of the two.
        """
        return self._table("welfare")

    @property
    def welfare_parts(self) -> pd.DataFrame:
        """Each channel of `welfare` by sector, and split into home sales, exports and imports."""
        return self._table("welfare_parts")

    @property
    def gains(self) -> pd.DataFrame:
        """The baseline's gains from trade against autarky. They are solved on first use."""
        return self._table("gains")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equilibrium(EquilibriumTables):
    """A baseline and a counterfactual, as `solve` returns them.

    Its tables are `countries`, `flows`, `industries`, `margins`, `factors`, `welfare`,
    `welfare_parts`, `gains` and `convergence`. Changes in them are the counterfactual over the
    baseline.

    Attributes
    ----------
    world
        The data at the solved baseline. Solving it again, with the same models, skips that step.
    models
        Each sector's market structure, in the order of `world.sectors`.
    shocks, deficits, production, demand, unstable
        What `solve` was given, with its defaults filled in.
    baseline, counterfactual
        Each equilibrium as arrays, such as `flows` [sector, market, source] and `wage` [country].

    Examples
    --------
    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> equilibrium = fs.solve(world, fs.Melitz(theta=4.5, sigma=4), shocks=fs.Iceberg(0.9))
    >>> channels = equilibrium.welfare.set_index(["country", "channel"])["log_change"]
    >>> round(float(channels["Alder", "technology"]), 3)
    0.009
    """

    world: World
    models: tuple[Model, ...]  # by sector
    shocks: tuple[Shock, ...]
    deficits: str
    production: Production
    demand: StoneGeary
    unstable: str
    baseline: State
    counterfactual: State
    _solved: Point  # the baseline, in changes from the data
    _path: Path
    _point: Point
    _convergence: tuple[dict[str, Any], ...]
    _autarky: bool
    _seconds: float

    @property
    def shocked(self) -> bool:
        """Whether there is any shock. If not, the counterfactual is the baseline."""
        return bool(self.shocks)

    def _table_makers(self) -> TableMakers:
        after = (self.world, self.models, self.counterfactual)
        return {
            "countries": partial(
                tables.countries, self._path.origin, self._point, self.counterfactual
            ),
            "flows": partial(tables.flows, *after),
            "convergence": partial(pd.DataFrame, list(self._convergence)),
            "industries": partial(margins.industries_table, *after),
            "margins": partial(margins.margins_table, *after),
            "welfare": lambda: by_channel(self._welfare_parts()),
            "welfare_parts": self._welfare_parts,
            "factors": partial(tables.factors, self._point),
            "gains": lambda: self._gains.table.copy(),
        }

    def _welfare_parts(self) -> pd.DataFrame:
        table, caveats = self._channels
        if table is None:
            raise ConvergenceError(caveats[0])
        return table.copy()

    @cached_property
    @guarded
    def _channels(self) -> _Channels:
        try:
            table, caveats = parts_table(self._path, self._point)
        except ConvergenceError as error:
            failed = f"Welfare could not be split into channels; the equilibrium stands. {error}"
            return _Channels(None, warned([failed]))
        return _Channels(table, warned(caveats))

    @cached_property
    @guarded
    def _gains(self) -> _Gains:
        table, caveats = gains_table(self._path.origin, self._solved, self.unstable)
        return _Gains(table, warned(caveats))

    def _at_hand(self) -> Self:
        if self._autarky:
            self._table("gains")  # the summary needs them, so they are solved once and kept
        twin = super()._at_hand()
        vars(twin).setdefault("_channels", _Channels(None, []))
        return twin

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that `save` writes: those that the shocks and the data give a meaning."""
        names = ["countries", "flows", "convergence"]
        if self.shocked:
            names += ["industries", "margins"]
        if self.shocked and self._channels.parts is not None:
            names += ["welfare", "welfare_parts"]
        if self.world.factors:
            names.append("factors")
        if self._autarky:
            names.append("gains")
        return {name: self._table(name) for name in names}

    def record(self) -> dict[str, Any]:
        """The settings, convergence, checksums and notes that run.json keeps."""
        record = self._record_of_inputs(self.models)
        notes = [*record["notes"], *self._all_notes(), *self._channels.caveats]
        if self._autarky:
            notes += self._gains.caveats
        return (
            {"title": self._title()}
            | record
            | {
                "notes": notes,
                "timings": {"solve": self._seconds},
                "convergence": self._overall(),
            }
        )

    def _record_of_inputs(self, models: tuple[Model, ...]) -> dict[str, Any]:
        """The credit, the settings, and the notes and checksums of every file that was read."""
        by_sector = dict(zip(self.world.sectors, (m.to_dict() for m in models), strict=True))
        settings = {
            "model": models[0].to_dict() if len(set(models)) == 1 else by_sector,
            "shocks": [shock.to_dict() for shock in self.shocks],
            "deficits": self.deficits,
            "production": asdict(self.production),
            "demand": asdict(self.demand),
            "unstable": self.unstable,
        }
        checksums = dict(self.world.checksums)
        notes = list(self.world.notes)
        for origin in (getattr(shock.file, "attrs", {}) for shock in self.shocks):
            checksums |= origin.get("checksums", {})
            notes += origin.get("notes", ())
        if productivity := self._productivity():
            settings["productivity"] = productivity
        for described in productivity.values():
            checksums |= described.pop("checksums", {})
            notes += [note for note in described.pop("notes", ()) if note not in notes]
        return {
            "credit": self.world.credit,
            "notes": notes,
            "checksums": checksums,
            "settings": settings,
        }

    def _productivity(self) -> dict[str, dict[str, Any]]:
        """Each sector's distribution as it was settled, and its mean trade elasticity."""
        described = {}
        for k, industry in industries_of(self.world, self.models).items():
            distribution = distribution_of(self.models[k])
            if distribution is None:  # an oligopoly
                continue
            keys = distribution._keys(industry.shape)
            mean = industry.mean_elasticity(self.world.flows[k])
            described[self.world.sectors[k]] = keys | {"mean_trade_elasticity": mean}
        return described

    def summary(self) -> str:
        """The residuals, the shocks, the largest changes by country, and any notes."""
        overall = self._overall()
        lines = [
            self._title(),
            f"Solved: largest residual {overall['residual']:.0e}, "
            f"Walras' law {overall['walras']:.0e}.",
        ]
        lines += tables.productivity_lines(self._productivity(), sectors=len(self.models))
        if self.shocked:
            lines.append(f"Shocks: {listed(map(repr, self.shocks))}")
            lines.append(tables.percent_changes(self.countries, self.shocks))
        if self._autarky:
            lines.append(tables.gains_range(self._gains.table))
        return "\n".join(lines + [f"Note: {note}" for note in self._all_notes()])

    def _all_notes(self) -> list[str]:
        after = (self.world, self.models, self.counterfactual)
        cancelling = productivity.cancelling_note(*after) if self.shocked else []
        return [*self.notes, *margins.shortage_note(*after), *cancelling]

    def _title(self) -> str:
        kinds = " and ".join(dict.fromkeys(type(model).__name__ for model in self.models))
        sectors = f" and {len(self.models)} sectors" if len(self.models) > 1 else ""
        return f"{kinds} on {len(self.world.countries)} countries{sectors}"

    def _overall(self) -> dict[str, Any]:
        rows = self._convergence
        return {
            "converged": True,
            "residual": max(row[name] for row in rows for name in _RESIDUALS),
            "walras": max(row["walras"] for row in rows),
            "iterations": sum(row["iterations"] for row in rows),
            "closed_industries": sum(row["closed_industries"] for row in rows),
        }

"""The [equilibrium], [aggregate] and [[shock]] tables."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from firmsim.config.data import ReadingKeys
from firmsim.config.section import ConfigPath, Section
from firmsim.errors import InputError
from firmsim.messages import warn

if TYPE_CHECKING:
    import pandas as pd

    from firmsim.equilibrium.shocks.base import Shock
    from firmsim.world import World

ByLabel = float | dict[str, float]
Labels = str | int | list[str | int] | None


class NestSection(Section):
    """A group of factors with an elasticity of its own. Repeat the table for each group."""

    factors: list[str] = Field(description="The factors in the nest.")
    elasticity: ByLabel = Field(description="Among them: one number, or a table by sector.")


class ProductionSection(Section):
    """Elasticities of substitution: 1 is Cobb-Douglas and 0 is Leontief.

    Each is one number, or a table by sector in which other sectors keep 1. With GTAP's data,
    `factors = "data"` takes each sector's ESBV.
    """

    top: ByLabel = 1.0
    inputs: ByLabel = 1.0
    factors: ByLabel | Literal["data"] = 1.0
    nests: tuple[NestSection, ...] = ()
    specific: tuple[str, ...] = ()


class DemandSection(Section):
    """Final demand with subsistence and saving."""

    subsistence: float | dict[str, ByLabel] = 0.0
    saving: ByLabel = 0.0


class EquilibriumSection(Section):
    """Deficits, autarky, production and demand."""

    deficits: Literal["fixed", "remove"] = "fixed"
    autarky: bool = False
    unstable: Literal["refuse", "allow"] = "refuse"
    production: ProductionSection = ProductionSection()
    demand: DemandSection = DemandSection()

    def options(self, world: "World | None" = None) -> dict[str, Any]:
        """Keyword arguments for `solve`."""
        from firmsim.equilibrium.economy.demand import StoneGeary
        from firmsim.equilibrium.economy.production import Production

        nests = [(nest.factors, nest.elasticity) for nest in self.production.nests]
        production: dict[str, Any] = dict(self.production) | {"nests": nests}
        if self.production.factors == "data":
            if world is None or "factors" not in world.elasticities:
                raise InputError(
                    '[equilibrium.production] has factors = "data", but only GTAP\'s data, with '
                    "default.prm beside them, give that elasticity. Give a number."
                )
            production["factors"] = world.elasticities["factors"]
        return {
            "deficits": self.deficits,
            "autarky": self.autarky,
            "unstable": self.unstable,
            "production": Production(**production),
            "demand": StoneGeary(**dict(self.demand)),
        }


class AggregateSection(ReadingKeys):
    """Groups of countries and sectors, merged before anything is solved."""

    countries: dict[str, str | list[str]] | ConfigPath | None = None
    sectors: dict[str, str | list[str]] | ConfigPath | None = None
    other_countries: str | None = None
    other_sectors: str | None = None

    def apply(self, world: "World", data: ReadingKeys | None = None) -> "World":
        """`aggregate`, with what [data] says of these tables."""
        from firmsim.equilibrium.economy.aggregation import merge
        from firmsim.equilibrium.economy.groupings import read_groupings
        from firmsim.runtime.guard import guarded

        if not self.model_dump(exclude_none=True):
            return world
        groupings = read_groupings(
            {"countries": self.countries, "sectors": self.sectors},
            self.reading_options(),
            data.reading_options() if data else {},
        )
        return guarded(merge)(world, groupings, self.other_countries, self.other_sectors)


class ShockSection(ReadingKeys):
    """The counterfactual.

    Repeat the table for each shock. They are applied in order.
    """

    instrument: Literal[
        "iceberg",
        "tariff",
        "fixed_cost",
        "productivity",
        "deficit",
        "net_imports",
        "costless_trade",
    ] = Field(description="What the shock changes. Each has its own keys, below.")
    factor: float | None = None
    value: float | None = None
    file: ConfigPath | None = None
    table: str | None = Field(
        default=None,
        description="In place of `file`: a data set and one of its tables, such as "
        '"nafta1993/nafta_tariffs".',
    )
    exporter: Labels = None
    importer: Labels = None
    sector: Labels = None
    country: Labels = None
    largest: int | list[int] | None = None

    def build(self, data: ReadingKeys | None = None) -> "Shock":
        """The shock, whose file is read with what [data] says of it."""
        from firmsim.equilibrium.shocks.base import SHOCK_OPTIONS
        from firmsim.equilibrium.shocks.named import INSTRUMENTS

        for key in self.reading_options():
            if key not in SHOCK_OPTIONS:
                raise InputError(f"A [[shock]] has no use for {key}. Remove it.")
        if self.largest is not None and self.instrument != "productivity":
            raise InputError(f"The {self.instrument} shock has no use for largest. Remove it.")
        keys = self.model_dump(exclude={"instrument", "table"}, exclude_none=True)
        keys["_data_options"] = data.reading_options() if data else {}
        if data is not None and data.tariff_unit == "percent":
            self._warn_of_fraction()
        if self.table is not None:
            keys["file"] = self._named_table(self.table)
        return INSTRUMENTS[self.instrument](**keys)

    def _warn_of_fraction(self) -> None:
        if self.instrument == "tariff" and self.value and self.tariff_unit is None:
            message = (
                f'tariff_unit = "percent" in [data] does not apply to shocks, so a value of '
                f"{self.value:g} is {self.value * 100:g}%. Give the [[shock]] tariff_unit = "
                '"percent" or tariff_unit = "fraction" to settle it.'
            )
            warn(message)

    def _named_table(self, name: str) -> "pd.DataFrame":
        from firmsim.data.datasets.loading import load_table

        dataset, _, table = name.partition("/")
        if not table or self.file is not None:
            raise InputError(
                "A shock's table names a data set and one of its tables, such as \"nafta1993/"
                'nafta_tariffs", and stands in place of file. For your own table use file alone.'
            )
        rows = load_table(dataset, table)
        rows.attrs["name"] = name
        return rows

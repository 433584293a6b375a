"""The [equilibrium], [aggregate] and [[shock]] tables."""

from typing import TYPE_CHECKING, Any, Literal

from firmsim.config.section import ConfigPath, Section
from firmsim.errors import InputError

if TYPE_CHECKING:
    from firmsim.equilibrium.shocks import Shock
    from firmsim.world import World

ByLabel = float | dict[str, float]
Labels = str | int | list[str | int] | None


class NestSection(Section):
    factors: list[str]
    elasticity: ByLabel


class ProductionSection(Section):
    top: ByLabel = 1.0
    inputs: ByLabel = 1.0
    factors: ByLabel = 1.0
    nests: tuple[NestSection, ...] = ()
    specific: tuple[str, ...] = ()


class DemandSection(Section):
    subsistence: float | dict[str, ByLabel] = 0.0
    saving: ByLabel = 0.0


class EquilibriumSection(Section):
    deficits: Literal["fixed", "remove"] = "fixed"
    autarky: bool = False
    production: ProductionSection = ProductionSection()
    demand: DemandSection = DemandSection()

    def options(self) -> dict[str, Any]:
        """Keyword arguments for `solve`."""
        from firmsim.equilibrium import Production, StoneGeary

        nests = [(nest.factors, nest.elasticity) for nest in self.production.nests]
        production: dict[str, Any] = dict(self.production) | {"nests": nests}
        return {
            "deficits": self.deficits,
            "autarky": self.autarky,
            "production": Production(**production),
            "demand": StoneGeary(**dict(self.demand)),
        }


class AggregateSection(Section):
    countries: dict[str, str | list[str]] | ConfigPath | None = None
    sectors: dict[str, str | list[str]] | ConfigPath | None = None
    other_countries: str | None = None
    other_sectors: str | None = None

    def apply(self, world: "World") -> "World":
        from firmsim.equilibrium import aggregate

        options = {key: value for key, value in self if value is not None}
        return aggregate(world, **options) if options else world


class ShockSection(Section):
    instrument: Literal["iceberg", "tariff", "fixed_cost", "productivity", "deficit"]
    factor: float | None = None
    value: float | None = None
    file: ConfigPath | None = None
    table: str | None = None  # "DATASET/TABLE", in place of a file
    exporter: Labels = None
    importer: Labels = None
    sector: Labels = None
    country: Labels = None

    def build(self) -> "Shock":
        from firmsim.equilibrium.shocks import INSTRUMENTS

        keys = {key: value for key, value in self if key not in ("instrument", "table")}
        if self.table is not None:
            keys["file"] = self._named_table(self.table)
        return INSTRUMENTS[self.instrument](**keys)

    def _named_table(self, name: str) -> Any:
        from firmsim.data import load_table

        dataset, _, table = name.partition("/")
        if not table or self.file is not None:
            raise InputError(
                "A shock's table names a data set and one of its tables, such as \"nafta1993/"
                'nafta_tariffs", and stands in place of file. For your own table use file alone.'
            )
        rows = load_table(dataset, table)
        rows.attrs["name"] = name
        return rows

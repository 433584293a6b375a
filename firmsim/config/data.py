"""The [data] table of a config."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, StrictInt, model_validator

from firmsim.config.section import ConfigPath, Section
from firmsim.errors import InputError

if TYPE_CHECKING:
    from firmsim.data import Inputs as Inputs

_Names = dict[str, str | Literal[False]]
_Direction = Literal["exports", "imports"]
_Mark = Literal[".", ","]


def _as_list(labels: Any) -> Any:
    return [labels] if isinstance(labels, str) else labels


class DataSection(Section):
    """A data set or files, and how to read them. `false` ignores a data set's own table."""

    dataset: str | None = None
    flows: ConfigPath | None = None
    output: ConfigPath | None = None
    inputs: Literal[False] | ConfigPath | None = None
    final_demand: Literal[False] | ConfigPath | None = None
    sectors: Literal[False] | ConfigPath | None = None
    factors: ConfigPath | None = None
    sellers: ConfigPath | None = None
    prices: Literal[False] | ConfigPath | None = None
    covariates: Literal[False] | ConfigPath | None = None
    firms: ConfigPath | None = None

    year: StrictInt | None = None
    columns: dict[str, str | Literal[False] | _Names] | None = None
    direction: _Direction | dict[str, _Direction] | None = None
    encoding: str | dict[str, str] | None = None
    decimal: _Mark | dict[str, _Mark] | None = None
    sheet: str | dict[str, str] | None = None
    tariff_unit: Literal["fraction", "percent"] | None = None
    drop: Annotated[tuple[str, ...], BeforeValidator(_as_list)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.dataset and self.flows:
            raise InputError("[data] has both dataset and flows. Keep one of them.")
        if self.dataset and self.tariff_unit:
            raise InputError("A data set's tariffs need no tariff_unit. Remove it from [data].")
        for name in ("output", "inputs", "final_demand", "sectors", "factors"):
            if getattr(self, name) and not (self.dataset or self.flows):
                raise InputError(f"[data] has {name} but no flows. Add flows or dataset.")
        return self

    def load(self) -> "Inputs":
        from firmsim.data.inputs import TABLES, Inputs

        options = {name: value for name, value in self if value is not None}
        tables = {name: options.pop(name) for name in TABLES if name in options}
        inputs = Inputs(dataset=options.pop("dataset", None), tables=tables, options=options)
        if not inputs.present:
            raise InputError(
                '[data] names no data. Give flows = "flows.csv", or a data set, as in '
                'dataset = "manufacturing2017".'
            )
        return inputs

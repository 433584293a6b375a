"""The [data] table of a config."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from firmsim.config.section import ConfigPath, Section
from firmsim.errors import InputError

if TYPE_CHECKING:
    from firmsim.data.inputs import Inputs as Inputs

_Names = dict[str, str | Literal[False]]
_Direction = Literal["exports", "imports"]
_Mark = Literal[".", ","]
_TariffUnit = Literal["fraction", "percent"]


def _as_list(labels: Any) -> Any:
    return [labels] if isinstance(labels, str) else labels


_Labels = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
_Chosen = _Labels | dict[Literal["countries", "sectors"], _Labels]
_Digits = Annotated[StrictInt, Field(gt=0)]
_Scale = Annotated[float, Field(gt=0)]
_SumTo = Annotated[_Digits | Literal["all"] | ConfigPath, Field(union_mode="left_to_right")]


class ReadingKeys(Section):
    """How a table is read. Any section that names a file can take these keys."""

    year: StrictInt | None = None
    columns: dict[str, str | Literal[False] | _Names] | None = None
    direction: _Direction | dict[str, _Direction] | None = None
    encoding: str | dict[str, str] | None = None
    decimal: _Mark | dict[str, _Mark] | None = None
    sheet: str | dict[str, str] | None = None
    tariff_unit: _TariffUnit | dict[str, _TariffUnit] | None = None
    distance_unit: Literal["km", "miles"] | None = None
    scale: _Scale | dict[str, _Scale] | None = None
    drop: _Chosen | None = None
    keep: _Chosen | None = None
    sum_to: _SumTo | dict[str, _SumTo] | None = None
    code_digits: _Digits | dict[str, _Digits] | None = None

    def reading_options(self) -> dict[str, Any]:
        """The keys that say how tables are read, as arguments of `read_table`."""
        from firmsim.data.options import ReadingOptions

        names = ReadingOptions.__annotations__
        return {name: value for name, value in self if name in names and value is not None}


class DataSection(ReadingKeys):
    """Files or a named data set, and how to read them.

    Give at most one of `dataset`, `flows`, `input_output` and `gtap`. A file beside a data set
    replaces the data set's own table, and `false` ignores that table: `sectors = false` leaves θ
    to `[model]`.
    """

    dataset: str | None = Field(
        default=None,
        description='The name of a data set, such as "wiod". '
        "They are listed in docs/reference/data.md#named-data-sets.",
    )
    flows: ConfigPath | None = None
    input_output: ConfigPath | None = Field(
        default=None, description="A world input-output table, as `read_input_output` takes."
    )
    gtap: ConfigPath | None = Field(default=None, description="GTAP's data, as `read_gtap` takes.")
    tariffs: ConfigPath | None = None
    output: ConfigPath | None = None
    inputs: Literal[False] | ConfigPath | None = None
    final_demand: Literal[False] | ConfigPath | None = None
    net_imports: ConfigPath | None = None
    sectors: Literal[False] | ConfigPath | None = None
    factors: ConfigPath | None = None
    sellers: ConfigPath | None = None
    prices: Literal[False] | ConfigPath | None = None
    covariates: Literal[False] | ConfigPath | None = None
    firms: ConfigPath | None = Field(
        default=None,
        description="Observed firms or a plant census, as `read_firms` takes. `firmsim run` sets "
        "their moments beside the model's, and `firmsim estimate` fits them.",
    )

    domestic: Literal["flows", "output"] | None = None
    missing: Literal["refuse", "drop"] | None = Field(
        default=None,
        description='"drop" leaves missing flows out of a regression. By default they are '
        "refused, and an equilibrium needs them all.",
    )
    min_value_added: Annotated[float, Field(ge=0, lt=1)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        main = [key for key in ("dataset", "flows", "input_output", "gtap") if getattr(self, key)]
        if len(main) > 1:
            raise InputError(f"[data] has both {main[0]} and {main[1]}. Keep one of them.")
        for name in ("output", "inputs", "final_demand", "net_imports"):
            if getattr(self, name) and (self.input_output or self.gtap):
                raise InputError(
                    f"[data] has {name}, which {main[0]} gives already. Remove {name}."
                )
        if self.dataset and isinstance(self.tariff_unit, str) and not self.tariffs:
            raise InputError("A data set's tariffs need no tariff_unit. Remove it from [data].")
        of_flows = ("output", "inputs", "final_demand", "net_imports")
        for name in (*of_flows, "sectors", "factors", "tariffs"):
            if getattr(self, name) and not main:
                raise InputError(f"[data] has {name} but no flows. Add flows or dataset.")
        return self

    def load(self, side_files: Iterable[str] = ()) -> "Inputs":
        """`side_files` are the kinds of file named elsewhere, which options may be meant for."""
        from firmsim.data.accounts.sources import WHOLE_ACCOUNTS
        from firmsim.data.inputs import TABLES, Inputs

        names = (*TABLES, *WHOLE_ACCOUNTS)
        tables = {name: value for name, value in self if name in names and value is not None}
        inputs = Inputs(
            dataset=self.dataset,
            tables=tables,
            options=self.reading_options(),
            side_files=tuple(side_files),
        )
        if not inputs.present:
            raise InputError(
                '[data] names no data. Give flows = "flows.csv", or a data set, as in '
                'dataset = "manufacturing2017".'
            )
        return inputs

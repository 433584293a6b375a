"""Labelled, validated, immutable trade data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from firmsim import notebook
from firmsim.arrays import Bools, Floats, frozen, ratio
from firmsim.errors import InputError, unknown_name
from firmsim.messages import counted, listed
from firmsim.spelling import normalised, normalised_keys

ONE_SECTOR = "all"
_EXTRAS = ("inputs", "final_demand", "factor_payments", "sellers", "prices", "covariates")
SHARE_TOLERANCE = 1e-6  # how far a sum of shares may pass 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class World:
    """Countries, sectors and the flows between them. Make one with `read_world`.

    Bilateral arrays are indexed [sector, importer, exporter]. Every array is a read-only copy.

    Attributes
    ----------
    countries, sectors
        Labels, in the order of the arrays.
    flows
        Sales net of tariffs, domestic sales included.
    tariffs
        Ad valorem rates: 0.05 is 5%.
    inputs
        [country, input, sector]: each input's cost over the sector's sales.
    final_demand
        [country, sector]: shares of final spending, which sum to 1.
    net_imports
        [country, sector]: imports less exports that the flows do not record, in their money.
    factors
        The labels of the factors, if there is more than labour.
    factor_payments
        [country, factor, sector]. Only their shares matter.
    sellers
        The number of firms on each link, and NaN where it is not known.
    parameters
        For each sector, keys of the model such as `theta`.
    elasticities
        GTAP's elasticities of substitution, each by sector: "domestic" between home goods and
        imports, "sources" among imports, and "factors", which `Production(factors=...)` takes.
    prices
        A table of country, good and price.
    covariates
        A table of exporter and importer, then distance in miles and any others.
    unit
        That of the flows, such as "1000 USD", if their file gave one.
    credit
        Who made the data.
    notes
        What the reader dropped, converted or assumed.
    checksums
        The SHA-256 of each file, by its name.

    Examples
    --------
    >>> import firmsim as fs
    >>> import pandas as pd
    >>> rows = [("A", "A", 80, 0), ("B", "A", 20, 0.25), ("A", "B", 20, 0), ("B", "B", 30, 0)]
    >>> flows = pd.DataFrame(rows, columns=["exporter", "importer", "value", "tariff"])
    >>> world = fs.read_world(flows)
    >>> world.shares[0].round(2).tolist()  # A spends 80 at home, and 20 × 1.25 on B's goods
    [[0.76, 0.24], [0.4, 0.6]]
    """

    countries: tuple[str, ...]
    sectors: tuple[str, ...]
    flows: Floats
    tariffs: Floats
    inputs: Floats | None = None
    final_demand: Floats | None = None
    net_imports: Floats | None = None
    factors: tuple[str, ...] = ()
    factor_payments: Floats | None = None
    sellers: Floats | None = None
    parameters: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    elasticities: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    prices: pd.DataFrame | None = None
    covariates: pd.DataFrame | None = None
    unit: str = ""
    credit: str = ""
    notes: tuple[str, ...] = ()
    checksums: Mapping[str, str] = field(default_factory=dict)
    # The firms that `solve` calibrated to these flows, by sector and model. `replace` drops them.
    _industries: Mapping[Any, Any] = field(default_factory=dict, init=False)
    # The links whose flow is only a token, for costless trade to open. `replace` drops them too.
    _tokens: Bools | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        for name in ("countries", "sectors", "factors"):
            labels = checked_labels(name, getattr(self, name), may_be_none=name == "factors")
            object.__setattr__(self, name, labels)
        country = {"country": self.countries}
        sector = {"sector": self.sectors}
        link = sector | {"importer": self.countries, "exporter": self.countries}
        self._freeze("flows", link)
        self._freeze("tariffs", link, above=-1.0)
        self._freeze("sellers", link, may_be_nan=True)
        self._freeze("inputs", country | {"input": self.sectors} | sector)
        self._freeze("final_demand", country | sector)
        self._freeze("net_imports", country | sector, above=-np.inf)
        self._freeze("factor_payments", country | {"factor": self.factors} | sector)
        self._check_shares()
        self._check_net_imports()
        object.__setattr__(self, "parameters", normalised_keys(self.parameters))
        for label in self.parameters:
            self.sector_index(label)

    def _freeze(self, name: str, axes: Mapping[str, tuple[str, ...]], **rules: Any) -> None:
        if getattr(self, name) is not None or name in ("flows", "tariffs"):
            object.__setattr__(self, name, checked_array(name, getattr(self, name), axes, **rules))

    def _check_shares(self) -> None:
        if self.inputs is not None:
            above_one = self.inputs.sum(axis=1) > 1 + SHARE_TOLERANCE
            if above_one.any():
                country, sector = np.argwhere(above_one)[0]
                raise InputError(
                    f"Input shares sum above 1 for {self.countries[country]} in "
                    f"{self.sectors[sector]}. Give each input's cost over the sector's sales."
                )
        if self.final_demand is not None:
            not_one = np.abs(self.final_demand.sum(axis=1) - 1) > SHARE_TOLERANCE
            if not_one.any():
                at = not_one.argmax()
                raise InputError(
                    f"Final demand shares do not sum to 1 for {self.countries[at]}. Divide them "
                    "by their sum."
                )
        if bool(self.factors) != (self.factor_payments is not None):
            raise InputError("factors and factor_payments go together. Give both or neither.")

    def _check_net_imports(self) -> None:
        if self.net_imports is None:
            return
        excess = self.net_imports.sum(axis=0)
        unmatched = np.abs(excess) > SHARE_TOLERANCE * np.abs(self.net_imports).sum(axis=0)
        if unmatched.any():
            k = unmatched.argmax()
            raise InputError(
                f"The net_imports of {self.sectors[k]} sum to {excess[k]:.6g}, but one country's "
                "imports are another's exports. Make them sum to zero, as by giving the difference "
                "to the rest of the world."
            )

    @property
    def spending(self) -> Floats:
        """[sector, market], tariffs included."""
        return np.asarray((self.flows * (1 + self.tariffs)).sum(axis=2))

    @property
    def shares(self) -> Floats:
        """Each source's share of each market's spending; zero where nothing is spent."""
        return ratio(self.flows * (1 + self.tariffs), self.spending[:, :, None], 0.0)

    @property
    def sales(self) -> Floats:
        """[sector, source], net of tariffs."""
        return np.asarray(self.flows.sum(axis=1))

    def country_index(self, label: str) -> int:
        """The position of a country in the arrays.

        Parameters
        ----------
        label
            One that is unknown is an `InputError`.
        """
        label = normalised(label)
        if label not in self.countries:
            raise unknown_name("country", label, self.countries)
        return self.countries.index(label)

    def sector_index(self, label: str) -> int:
        """The position of a sector in the arrays.

        Parameters
        ----------
        label
            One that is unknown is an `InputError`.
        """
        label = normalised(label)
        if label not in self.sectors:
            raise unknown_name("sector", label, self.sectors)
        return self.sectors.index(label)

    def to_frame(self) -> pd.DataFrame:
        """The flows as a long table: exporter, importer, sector, value, tariff."""
        return self.link_table(value=self.flows, tariff=self.tariffs)

    def link_table(self, **columns: Floats) -> pd.DataFrame:
        """[sector, market, source] arrays as columns beside exporter, importer and sector."""
        sector, market, source = np.indices(self.flows.shape).reshape(3, -1)
        countries = np.array(self.countries, dtype=object)
        labels = {
            "exporter": countries[source],
            "importer": countries[market],
            "sector": np.array(self.sectors, dtype=object)[sector],
        }
        return pd.DataFrame(labels | {name: array.ravel() for name, array in columns.items()})

    def __repr__(self) -> str:
        return f"World({len(self.countries)} countries, {len(self.sectors)} sectors)"

    def _repr_html_(self) -> str:
        size = f"World of {counted(len(self.countries), 'country', 'countries')}"
        flows = self.flows.sum(axis=0)
        abroad = flows * ~np.eye(len(flows), dtype=bool)
        shares = {
            "% of all sales": ratio(flows.sum(axis=0), flows.sum()),
            "exports, % of sales": ratio(abroad.sum(axis=0), flows.sum(axis=0)),
            "imports, % of purchases": ratio(abroad.sum(axis=1), flows.sum(axis=1)),
        }
        total = f"Sales are {flows.sum():,.{0 if flows.sum() > 1e3 else 2}f} in all"
        facts = [f"{total}, in units of {self.unit}." if self.unit else f"{total}."]
        if len(self.sectors) > 1:
            size += f" and {len(self.sectors):,} sectors"
            facts.append(f"Sectors: {listed(self.sectors, 6)}.")
        cells = {name: [f"{100 * x:.1f}" for x in values] for name, values in shares.items()}
        held = [name for name in _EXTRAS if getattr(self, name) is not None]
        if self.tariffs.any():
            held.insert(0, "tariffs")
        parts = [
            notebook.paragraph(" ".join(facts)),
            notebook.largest_rows("country", self.countries, flows.sum(axis=0).tolist(), cells),
            notebook.names("It holds", ["flows", *held]),
            notebook.folded(counted(len(self.notes), "note"), self.notes),
            notebook.paragraph(self.credit, small=True),
        ]
        return notebook.card(size, parts)


def checked_labels(
    name: str, labels: Iterable[str], *, may_be_none: bool = False
) -> tuple[str, ...]:
    """Distinct, non-empty text."""
    found = () if isinstance(labels, str) else tuple(map(normalised, labels))
    if not (found or may_be_none):
        raise InputError(f"{name} is {labels!r}. Give a list of at least one label.")
    seen: set[str] = set()
    for label in found:
        if not isinstance(label, str) or not label:
            raise InputError(f"{name} holds {label!r}. Give every label as text.")
        if label in seen:
            raise InputError(f"{name} holds {label!r} twice. Give each label once.")
        seen.add(label)
    return tuple(map(str, found))


def checked_array(
    name: str,
    values: Any,
    axes: Mapping[str, tuple[str, ...]],
    *,
    above: float | None = None,
    may_be_nan: bool = False,
) -> Floats:
    """A read-only copy that fits `axes` and is finite, and not negative unless `above` allows."""
    shape = tuple(map(len, axes.values()))
    needed = f"Give an array of numbers [{', '.join(axes)}] of shape {shape}."
    try:
        array = frozen(values)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers. {needed}") from None
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}. {needed}")
    in_range = array >= 0 if above is None else array > above
    sound = np.isfinite(array) & in_range
    if may_be_nan:
        sound |= np.isnan(array)
    if not sound.all():
        index = np.unravel_index(sound.argmin(), shape)
        cell = ", ".join(f"{axis} {axes[axis][at]}" for axis, at in zip(axes, index, strict=True))
        bound = "of at least 0" if above is None else f"above {above:g}"
        raise InputError(f"{name} is {array[index]:g} for {cell}. Give a finite number {bound}.")
    return array

"""One year and sector of flows as [market, source] arrays, for the structural estimators."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from firmsim.arrays import Floats
from firmsim.errors import InputError
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.links.table import Links
from firmsim.messages import listed

_FEWEST_COUNTRIES = 4


@dataclass(frozen=True, eq=False)
class CrossSection:
    links: Links
    countries: tuple[str, ...]

    def square(self, column: pd.Series | pd.DataFrame, absent: float = np.nan) -> Floats:
        """A column, or several, of the links as a [market, source, ...] array."""
        values = np.asarray(column, float)
        labels = pd.Index(self.countries)
        market = labels.get_indexer(self.links.table["importer"])
        source = labels.get_indexer(self.links.table["exporter"])
        array = np.full((len(labels), len(labels), *values.shape[1:]), absent)
        array[market, source] = values
        return array

    @property
    def flows(self) -> Floats:
        return self.square(self.links.table["value"], 0.0)

    @property
    def tariffs(self) -> Floats:
        """Zero where a link that has no row has no known tariff."""
        return self.square(self.links.table["tariff"].fillna(0.0), 0.0)

    def link_table(self, **columns: Floats) -> pd.DataFrame:
        """One row for each link, from [market, source] arrays."""
        source, market = np.indices((len(self.countries),) * 2).reshape(2, -1)
        labels = np.array(self.countries, dtype=object)
        table = pd.DataFrame({"exporter": labels[source], "importer": labels[market]})
        return table.assign(**{name: array[market, source] for name, array in columns.items()})


def cross_section(links: Links, remarks: Remarks) -> CrossSection:
    """The countries that sell at home, export and import: others have no effect to estimate."""
    if links.slices:
        raise InputError(
            f"This estimator takes one cross-section, and the flows have more than one "
            f"{' and '.join(links.slices)}. Choose one, as in {_choice_of_slice(links)}."
        )
    everyone = set(links.table["exporter"]) | set(links.table["importer"])
    countries = everyone
    # Leaving one country out can take away another's only partner, so repeat.
    while (trading := _trading(links)) != countries:
        countries = trading
        links = links.keep(links.table[["exporter", "importer"]].isin(countries).all(axis=1))
    if len(countries) < _FEWEST_COUNTRIES:
        raise InputError(
            f"Trade costs are not identified: {len(countries)} countries have domestic sales, "
            f"exports and imports. Give at least {_FEWEST_COUNTRIES}, with their domestic sales or "
            "with output, in [data] or in read_world."
        )
    if idle := sorted(everyone - countries):
        remarks.drop("countries", len(idle), "no domestic sales, no exports or no imports")
        remarks.warn(f"Left out for want of domestic sales, exports or imports: {listed(idle)}.")
    links.note_absent(remarks)
    return CrossSection(links, tuple(sorted(countries)))


def _choice_of_slice(links: Links) -> str:
    last = links.table.iloc[-1]
    keys = [f"year = {last['year']}"] if "year" in links.slices else []
    if "sector" in links.slices:
        keys.append(f'sector = "{last["sector"]}"')
    return " and ".join(keys)


def _trading(links: Links) -> set[str]:
    positive = links.table["value"] > 0
    abroad = links.table[positive & links.foreign]
    at_home = links.table[positive & ~links.foreign]
    return set(abroad["exporter"]) & set(abroad["importer"]) & set(at_home["exporter"])

"""Moments of a table of real firms, by the definitions and the code used for simulated ones."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from firmsim.arguments import require_share
from firmsim.errors import InputError, unknown_name
from firmsim.messages import warned
from firmsim.moments.firm_records import ABROAD, ROW, home_rows, nothing_recorded
from firmsim.moments.home import HomeMarkets
from firmsim.moments.tables import KEYS
from firmsim.moments.thresholds import Threshold
from firmsim.spelling import normalised
from firmsim.world import ONE_SECTOR

if TYPE_CHECKING:
    from firmsim.moments.measured import MeasuredFirms
    from firmsim.moments.real_firms import RealFirms

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str]

_OF_EXPORTS = ("exporters", "top_export_share", "mean_sales_elasticity", "left_out")


def observed_moments(
    firms: Source,
    *,
    home: str,
    labour_share: float | None = None,
    threshold: Threshold | None = None,
) -> pd.DataFrame:
    """BEJK's and EKK's moments of real firms, by the definitions used for simulated ones.

    Standard errors treat the firms as a sample from a larger population. A firm that lacks a
    figure is left out of the moments that need it, and counted in the rows of `left_out`.

    Parameters
    ----------
    firms
        A table or file of `firm, importer, sales`. Or a census, with a row for each plant and its
        `sales` and `exports`, which gives BEJK's facts. Either may have `sector`, `weight` and
        `markup`, and `materials` with `employment` or `wages` for value added per worker. A file
        that needs options is read with `read_firms` first.
    home
        The home market's label in the `importer` column, or the country of a census.
    labour_share
        Labour's share of variable cost, which turns markups into value added per worker if the
        table has no costs. Without it the share is 1, with a warning.
    threshold
        Sales below it are left out, as in `simulate`. One number holds for all exports. A table by
        market may name the home too.

    Returns
    -------
    DataFrame
        In the layout of `Simulation.moments`. Its `attrs["notes"]` say how the table was read,
        and repeat the warnings.

    Examples
    --------
    >>> import pandas as pd
    >>> import firmsim as fs
    >>> census = pd.DataFrame(
    ...     {
    ...         "plant": ["a", "b", "c", "d"],
    ...         "sales": [15.0, 2.0, 3.0, 4.0],
    ...         "exports": [3.0, 0.0, 0.0, 0.0],
    ...         "employment": [4, 1, 1, 2],
    ...         "materials": [10.0, 1.0, 2.0, 2.0],
    ...     }
    ... )
    >>> moments = fs.observed_moments(census, home="FR").set_index("moment")["value"]
    >>> float(moments["export_fraction"]), float(moments["size_advantage"])
    (0.25, 4.0)
    >>> round(float(moments["productivity_advantage"]), 2)
    0.25
    """
    from firmsim.moments.real_firms import RealFirms  # the reader is slow to import

    if labour_share is not None:
        require_share("labour_share", labour_share)
    real = RealFirms.read(firms, normalised(home))
    sectors = real.sectors
    is_pooled = real.is_census and len(sectors) > 1 and ONE_SECTOR not in sectors
    if is_pooled:  # BEJK's facts are of all manufacturing, and then within industries
        sectors = [None, *sectors]
    least = real.thresholds(threshold)
    found = [real.measured(sector, least=least, labour_share=labour_share) for sector in sectors]
    measured = [each for each in found if each is not None]
    if not measured:
        raise nothing_recorded()

    caveats = real.caveats(measured[:1] if is_pooled else measured, least)
    caveats += _unseen_home(real, measured)
    caveats += _labour_share_caveats(measured[0], labour_share)
    moments = pd.concat([real.moments(each) for each in measured], ignore_index=True)
    moments.attrs["notes"] = (*real.notes, *warned(caveats))
    return moments


def _unseen_home(real: "RealFirms", measured: list["MeasuredFirms"]) -> list[str]:
    """A home under another label would count as an export market."""
    without_home = [each.at for each in measured if each.at.home < 0]
    if not without_home:
        return []
    for label in (label for at in without_home for label in at.markets):
        if label.casefold() == real.home.strip().casefold():
            raise InputError(
                f"home is {real.home!r}, but the table of firms has {label!r}. Use one label."
            )
    return [
        f"No importer in the table of firms is {real.home!r}, so every row is taken as an "
        "export. If home sales are there under another label, set home to it."
    ]


def _labour_share_caveats(measured: "MeasuredFirms", labour_share: float | None) -> list[str]:
    needs_share = measured.markup is not None and not measured.has_accounts
    if needs_share and labour_share is None:
        return [
            "Value added per worker was inferred from markups with labour as all of variable "
            "cost. If firms buy materials, that understates productivity_advantage and "
            "log_productivity_sd, often several times over. Set labour_share to wages over wages "
            "and materials, or give those two columns."
        ]
    if labour_share is not None and measured.has_accounts:
        return [
            "labour_share changes nothing, since the table has each firm's value added per "
            "worker. Remove it."
        ]
    return []


def observe_beside(
    firms: Source, sectors: list[HomeMarkets], *, labour_share: float | None = None
) -> pd.DataFrame:
    """The same moments with a model's markets, so that its strings are the data's too."""
    from firmsim.moments.real_firms import RealFirms

    if not sectors:
        raise InputError("The home country makes nothing in the simulated sectors. Choose another.")
    real = RealFirms.read(firms, sectors[0].country)
    least = _models_thresholds(real, sectors[0])
    measured = []
    parts = []
    for sector, at in _matched(real, sectors).items():
        at = replace(at, labour_share=labour_share or at.labour_share)
        if (firms_in_sector := real.measured(sector, least=least, model=at)) is None:
            continue
        _require_one_scale(firms_in_sector, at)
        moments = real.moments(firms_in_sector)
        sees_home = at.home >= 0 and firms_in_sector.at.home >= 0
        if not sees_home and (real.is_census or at.home >= 0):
            moments = _about_exports(moments, at.country)
        measured.append(firms_in_sector)
        parts.append(moments)
    if not measured:
        raise nothing_recorded()
    observed = pd.concat(parts, ignore_index=True)
    caveats = real.caveats(measured, least)
    if labour_share is None and any(at.labour_share == 1 for at in sectors):
        caveats += _models_labour_share(observed)
    warned(caveats)
    return observed


def _matched(real: "RealFirms", sectors: list[HomeMarkets]) -> dict[str | None, HomeMarkets]:
    """The model's sector for each of the table's. None stands for the whole table."""
    by_label = {at.sector: at for at in sectors}
    if real.sectors == [None] and len(sectors) > 1:
        raise InputError(
            "The model has several sectors. Add a sector column to the table of firms."
        )
    if real.sectors == [None] or (real.is_census and list(by_label) == [ONE_SECTOR]):
        return {None: sectors[0]}
    if unknown := [sector for sector in real.sectors if sector not in by_label]:
        raise unknown_name("sector in the table of firms:", unknown[0], by_label)
    return {sector: by_label[str(sector)] for sector in real.sectors}


def _models_thresholds(real: "RealFirms", at: HomeMarkets) -> dict[str, float]:
    if at.threshold is None:
        return {}
    least = dict(zip(at.markets, at.threshold.tolist(), strict=True))
    if not real.is_census:
        return least
    at_home = least.pop(real.home, 0.0)
    if len(set(least.values())) > 1:
        raise InputError(
            "A census does not say where exports go, so it cannot be cut market by market. Give "
            "one threshold for all exports."
        )
    return {real.home: at_home, ABROAD: max(least.values(), default=0.0)}


def _require_one_scale(measured: "MeasuredFirms", model: HomeMarkets) -> None:
    """One threshold cannot cut both real firms and goods that have a mass of 1."""
    if not (model.is_cut.any() and model.counts_are_shares):
        return
    observed = np.average(measured.sales, weights=measured.weight[measured.firm])
    simulated = np.average(model.mean_sales, weights=model.sellers)
    if observed < simulated / 100:
        raise InputError(
            f"The observed firms' mean sales are {observed:.3g} and the model's {simulated:.3g}, "
            "as its goods have a mass of 1, so one threshold cannot cut both alike. Set population "
            '= "finite", with the number of goods as draws, or remove threshold.'
        )


def _models_labour_share(observed: pd.DataFrame) -> list[str]:
    if not (observed["moment"] == "log_productivity_sd").any():
        return []
    shares = observed.loc[observed["moment"] == "labour_share", "value"]
    value = f", which is {shares.iloc[0]:.3g} in the table of firms" if len(shares) == 1 else ""
    return [
        "With no inputs in the data, value added per worker takes labour to be all of variable "
        f"cost, which understates its spread. Set labour_share to wages over wages and "
        f"materials{value}."
    ]


def _about_exports(moments: pd.DataFrame, home: str) -> pd.DataFrame:
    """The moments that mean the same with and without firms' home sales."""
    by_count = (moments["moment"] == "firms_by_markets") & (moments["group"] != "0")
    abroad = ~moments["market"].isin(["", home])
    return moments[abroad | by_count | moments["moment"].isin(_OF_EXPORTS)]


def beside_model(simulated: pd.DataFrame, observed: pd.DataFrame) -> pd.DataFrame:
    data = observed.rename(columns={"value": "observed", "std_error": "observed_std_error"})
    keys = pd.concat([simulated[KEYS], data[KEYS]]).drop_duplicates()
    both = keys.merge(simulated, how="left").merge(data, how="left")
    if "thin" not in both:  # finite worlds have no such column
        return both
    return both.assign(thin=both["thin"].eq(True))


def home_firms(firms: Source, home: str) -> pd.DataFrame:
    """One exporter's sales above 0, by firm and market, with a weight."""
    from firmsim.data.census import is_census

    table = home_rows(firms, home).drop(columns=ROW, errors="ignore")
    if is_census(table):
        raise InputError(
            "The table of firms is a census, which does not say where exports go. Give a row for "
            "each firm and market, with firm, importer and sales, or use estimate_bejk."
        )
    return table[table["sales"] > 0]

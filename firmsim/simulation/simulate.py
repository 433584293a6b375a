"""`simulate`: draw the firms of an equilibrium, and reconcile them with it."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from firmsim.arguments import require_choice
from firmsim.equilibrium.result import Equilibrium
from firmsim.equilibrium.undrawn import Undrawn
from firmsim.errors import InputError
from firmsim.models.base import Model
from firmsim.moments.thresholds import Threshold
from firmsim.sellers import Sellers
from firmsim.simulation.continuum.simulate import simulate_continuum
from firmsim.simulation.finite.simulate import simulate_finite
from firmsim.simulation.oligopoly.simulate import simulate_oligopoly
from firmsim.simulation.options import SimulationOptions
from firmsim.simulation.result import Simulation
from firmsim.spelling import normalised


def simulate(
    subject: Equilibrium | Sellers,
    model: Model | None = None,
    *,
    draws: int | float | None = None,
    std_error: float | None = None,
    seed: int = 1,
    home: str | None = None,
    sector: str | Sequence[str] | None = None,
    population: str = "continuum",
    replications: int | None = None,
    wages: str = "clear",
    sampling: str = "weighted",
    labour_share: float | None = None,
    observed: pd.DataFrame | str | os.PathLike[str] | None = None,
    threshold: Threshold | None = None,
    save_firms: bool | str = False,
    sample_firms: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Simulation:
    """Draw firms at the baseline and the counterfactual, add them up, and test the sums.

    The firms get costs, trade barriers, spending and price indices. They then price and choose
    their markets. Their trade shares, sellers, markups and profits are set beside the closed
    forms, with standard errors and a verdict. What they pay out is set beside each factor's
    supply, each country's spending and the cost of entry, so the verdict tests the equilibrium.

    An `Oligopoly` has no closed forms. Its firms are calibrated to the data and clear every market
    themselves, so this is also where its `countries` and `flows` come from.

    Parameters
    ----------
    subject
        What `solve` returns, or one exporter's `Sellers`.
    model
        For `Sellers` only: an `EKK` or `Melitz` model. An equilibrium has its own.
    draws
        For each sector: goods (EK, BEJK), or firms over all sources. A million by default, and at
        least 1,000. In a finite world it is the world's size, by default 10,000 or the data's count
        of firms.
    std_error
        In place of `draws`: the largest standard error of a trade share to accept. For one
        exporter, of a market's mean sales relative to their level. The run is extended until it
        gets there, and the result's `draws` repeats it. Every sector's sums stay in memory until
        the last gets there, so with many sectors name a `sector`, or set `draws`.
    seed
        The same seed gives the same firms.
    home
        The country whose firms get moments and outcomes. Under Melitz and EKK it gets at least half
        of the draws.
    sector
        The sector whose firms are drawn, or a list. By default every one that has firms. In a
        continuum, its firms are the same as in a run of all.
    population
        "continuum", or "finite" for whole firms of weight 1 that make their own equilibrium.
    replications
        How many finite worlds to draw. A hundred by default, and one of an oligopoly.
    wages
        In finite worlds: "clear" finds each world's own wages, spending and input prices.
        "continuum" holds them at the continuum's values, so that markets need not clear.
    sampling
        "weighted" draws the tail of sales and thin links more often, on scrambled Sobol points.
        "independent" has the same weights on independent draws, and "plain" has no weights. It
        warns where the variance of sales is infinite.
    labour_share
        Labour's share of variable cost, for value added per worker. By default it is from the
        data's inputs, or else 1.
    observed
        A table of the home's real firms, whose moments are set beside the model's.
    threshold
        Sales below it are left out of the moments, the observed ones too, and of nothing else.
        One number holds for all exports. A table by market may name the home too.
    save_firms
        Whether `save` also writes firms.parquet. "home" writes the home's firms alone.
    sample_firms
        How many equally weighted home firms `save` writes to firm_sample.parquet.
    threads
        How many threads draw. Every usable core by default. It changes no result.
    scheduler
        A dask client, a scheduler's address, or "local". It changes no result.
    checkpoint
        A file from which an interrupted run of the continuum, or of an oligopoly's worlds, resumes.

    Returns
    -------
    Simulation
        The verdict `passed`, the `reconciliation`, the home's `moments` and `outcomes`, and the
        firms themselves.

    Examples
    --------
    >>> import firmsim as fs
    >>> world = fs.load_dataset("synthetic")
    >>> equilibrium = fs.solve(world, fs.BEJK(theta=3.6, sigma=3.79), shocks=fs.Iceberg(0.9))
    >>> simulation = fs.simulate(equilibrium, draws=100_000, home="Fir")
    >>> simulation.passed
    True
    >>> exporting = simulation.moments.query("moment == 'export_fraction'")["value"]
    >>> bool(exporting.iloc[1] > exporting.iloc[0])  # more plants export after the cut
    True
    """
    if observed is not None and isinstance(subject, Equilibrium):
        from firmsim.data.firm_tables import firms_in_unit  # the reader is slow to import

        observed = firms_in_unit(observed, subject.world.unit)
    options = SimulationOptions(
        seed=seed,
        home=_home(subject, model, home),
        sector=sector,
        sampling=sampling,
        labour_share=labour_share,
        observed=observed,
        threshold=threshold,
        save_firms=save_firms,
        sample_firms=sample_firms,
        threads=threads,
        scheduler=scheduler,
    )
    require_choice("population", population, ("continuum", "finite"))
    require_choice("wages", wages, ("clear", "continuum"))
    if isinstance(subject, Undrawn):
        unused: dict[str, Any] = {"draws": draws, "std_error": std_error}
        if wages != "clear":
            unused["wages"] = wages
        return simulate_oligopoly(
            subject, options, replications=replications, checkpoint=checkpoint, unused=unused
        )
    if population == "finite":
        if std_error is not None:
            raise InputError("A finite world has no use for std_error. Remove it.")
        return simulate_finite(
            subject, options, draws=draws, replications=replications, wages=wages
        )
    if replications is not None:
        raise InputError('replications counts finite worlds. Set population = "finite" too.')
    if wages != "clear":
        raise InputError('wages is about finite worlds. Set population = "finite", or remove it.')
    return simulate_continuum(
        subject, model, options, draws=draws, std_error=std_error, checkpoint=checkpoint
    )


def _home(subject: object, model: object, home: str | None) -> str | None:
    home = normalised(home)
    if isinstance(subject, Sellers):
        if not isinstance(model, Model):
            raise InputError("A table of sellers needs a model. Call simulate(sellers, EKK(...)).")
        return subject.exporter if home is None else home
    if not isinstance(subject, Equilibrium):
        raise InputError(
            f"Cannot simulate a {type(subject).__name__}. Pass the result of solve(world, model), "
            "or of read_sellers with a model."
        )
    if model is not None:
        raise InputError("An equilibrium has its own model. Leave model out, and name draws=.")
    return home

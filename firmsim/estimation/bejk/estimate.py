"""Bernard, Eaton, Jensen and Kortum's (2003) θ and σ, from exporters' two advantages."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arguments import require_share, whole_number
from firmsim.errors import InputError
from firmsim.estimation.bejk.coordinates import Coordinates
from firmsim.estimation.bejk.fit import RedrawnGoods, fit_advantages
from firmsim.estimation.bejk.model import Advantages, observed_sector
from firmsim.estimation.bejk.targets import AdvantageTargets, given_targets, measured_targets
from firmsim.estimation.core.bootstrap import require_draws, run_bootstrap
from firmsim.estimation.core.parameters import by_name
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.core.result import Estimate, make_estimate
from firmsim.estimation.core.simulated_firms import FEWEST_DRAWS
from firmsim.estimation.core.smm import MomentFit, moment_table
from firmsim.moments.observed import Source
from firmsim.world import World


def estimate_bejk(
    world: World,
    firms: Source | None = None,
    *,
    home: str,
    size_advantage: float | None = None,
    productivity_advantage: float | None = None,
    std_errors: Mapping[str, float] | None = None,
    labour_share: float | None = None,
    sector: str | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    starts: int = 1,
    draws: int = 500_000,
    bootstrap: int = 30,
    seed: int = 1,
    threads: int | None = None,
    scheduler: Any = None,
) -> Estimate:
    """Estimate BEJK's θ and σ from the advantages of one country's exporters.

    The method is Bernard, Eaton, Jensen and Kortum's (2003). Plants are simulated at the data's
    trade shares, and θ and σ move, with σ−1 < θ, to minimise the sum over the advantages of
    (ln simulated − ln given)².

    Parameters
    ----------
    world
        The flows, with domestic sales. Its trade shares are taken as they are.
    firms
        In place of the two advantages: a census of the home's plants, or any other table that
        `observed_moments` takes. It gives the advantages, labour's share and their joint errors.
    home
        The country whose plants have the advantages.
    size_advantage
        Exporters' mean home sales over other plants', such as 4.8.
    productivity_advantage
        Their gain in value added per worker, such as 0.33 for 33%.
    std_errors
        Those two figures' own, by name. They are taken to be independent. Without them the
        estimates' errors are simulation noise alone.
    labour_share
        Wages over wages and materials. By default from `firms`, or else from the world's inputs,
        and 1, with a warning, without any. θ depends strongly on it.
    sector
        The sector, if the world has several.
    fixed
        `theta` or `sigma`, with its value. The other then needs only one of the advantages. Two
        get equal weight in logs.
    start
        Values of `theta` or `sigma` at which the search begins. By default 4 and 3.4.
    starts
        The number of searches, from `start` and from points around it.
    draws
        The number of simulated goods, which are the same at every trial.
    bootstrap
        The number of new simulations behind the standard errors; 0 skips them.
    seed
        For the goods and the bootstrap.
    threads
        How many cores to use; by default all. It changes no result.
    scheduler
        A dask address, a `Client` or "local", for the bootstrap. It changes no result.

    Returns
    -------
    Estimate
        `theta` and `sigma`, a `BEJK` model, and the advantages in `moment_fit`.

    Raises
    ------
    ConvergenceError
        If the model cannot reach the advantages. It gives the nearest that the search found.

    Examples
    --------
    >>> import firmsim as fs
    >>> estimate = fs.estimate_bejk(
    ...     fs.load_dataset("synthetic"),
    ...     home="Alder",
    ...     size_advantage=3.0,
    ...     fixed={"theta": 4},
    ...     draws=20_000,
    ...     bootstrap=0,
    ... )
    >>> round(estimate["sigma"], 1)
    3.2
    """
    given = {"size_advantage": size_advantage, "productivity_advantage": productivity_advantage}
    figures = {name: value for name, value in given.items() if value is not None}
    seed = whole_number("seed", seed, least=0)
    bootstrap = require_draws(bootstrap)
    coordinates = Coordinates.holding(by_name("fixed", fixed))
    start = by_name("start", start)
    if labour_share is not None:
        require_share("labour_share", labour_share)
    sector_state = observed_sector(world, sector, home)
    source = world.country_index(home)

    remarks = Remarks()
    if firms is None:
        targets = given_targets(figures, by_name("std_errors", std_errors), labour_share)
    elif figures or std_errors:
        raise InputError(
            "The table of firms gives the advantages and their errors. Remove it, or remove "
            "size_advantage, productivity_advantage and std_errors."
        )
    else:
        targets = measured_targets(
            firms,
            world,
            home=world.countries[source],
            sector=sector_state.label,
            labour_share=labour_share,
            remarks=remarks,
        )
    _require_targets(targets, coordinates, from_firms=firms is not None)

    model = Advantages(
        sector_state=sector_state,
        home=source,
        coordinates=coordinates,
        moments=tuple(targets.values),
        labour_share=targets.labour_share,
        draws=whole_number("draws", draws, least=FEWEST_DRAWS),
        seed=seed,
        threads=threads,
    )
    problem, fit = fit_advantages(
        model, targets.values, start=coordinates.starting_values(start), starts=starts
    )
    fitted = coordinates.model(fit.values)

    redrawn = pd.DataFrame()
    if bootstrap:
        inverse_slopes = np.asarray(np.linalg.pinv(problem.slopes(fit)), float)
        draw = RedrawnGoods(model=model, fit=fit, inverse_slopes=inverse_slopes, targets=targets)
        redrawn = run_bootstrap(
            draw, bootstrap, seed=seed, remarks=remarks, threads=threads, scheduler=scheduler
        )
        estimates = pd.Series({name: getattr(fitted, name) for name in redrawn})
        redrawn += estimates - redrawn.mean()  # the estimate's own noise would put it off centre
        _note_exact_targets(targets, remarks)
    _remark_on_bias(model, fitted.q, remarks)

    settings = given | {
        "home": home,
        "sector": sector,
        "std_errors": std_errors,
        "labour_share": labour_share,
        "fixed": coordinates.fixed,
        "start": start,
        "starts": starts,
        "draws": model.draws,
        "bootstrap": bootstrap,
        "seed": seed,
    }
    return make_estimate(
        "bejk",
        {"theta": fitted.theta, "sigma": fitted.sigma},
        model=fitted,
        bootstrap=redrawn,
        fit={"loss": fit.loss, "labour_share": model.labour_share_at(fitted)},
        convergence=fit.convergence,
        settings=settings,
        remarks=remarks,
        tables={"moment_fit": _moment_fit(targets, fit)},
        credit=world.credit,
        checksums={**world.checksums, **targets.checksums},
    )


def _require_targets(
    targets: AdvantageTargets, coordinates: Coordinates, *, from_firms: bool
) -> None:
    if len(targets.values) >= len(coordinates.parameters):
        return
    remedy = "Give both, or a census as firms, or give one and hold a parameter fixed."
    if from_firms:
        remedy = (
            "Add materials, and employment or wages, to the table of firms, or hold a parameter "
            "fixed."
        )
    raise InputError(
        f"theta and sigma need both size_advantage and productivity_advantage. {remedy}"
    )


def _moment_fit(targets: AdvantageTargets, fit: MomentFit) -> pd.DataFrame:
    labels = pd.DataFrame({"moment": list(targets.values)})
    data = np.array(list(targets.values.values()))
    std_errors = np.where(targets.relative_errors > 0, targets.relative_errors * data, np.nan)
    return moment_table(labels, data, np.exp(fit.moments), std_errors)


def _note_exact_targets(targets: AdvantageTargets, remarks: Remarks) -> None:
    errors = zip(targets.values, targets.relative_errors, strict=True)
    exact = [name for name, error in errors if not error]
    if exact:
        remarks.note(
            f"The standard errors cover simulation noise, and take {' and '.join(exact)} as "
            "exact. Give std_errors to add the data's sampling error."
        )


def _remark_on_bias(model: Advantages, q: float, remarks: Remarks) -> None:
    if q >= 0.5 and "size_advantage" in model.moments:
        remarks.note(
            f"With (sigma − 1)/theta = {q:.2f}, sales have infinite variance, so a size_advantage "
            "measured on finitely many plants is usually below the model's."
        )
    has_inputs = model.sector_state.world.inputs is not None
    if "productivity_advantage" in model.moments and model.labour_share is None and not has_inputs:
        remarks.warn(
            "With no inputs in the data, labour is taken to be all of variable cost, which makes "
            "theta small. Set labour_share to wages over wages and materials."
        )

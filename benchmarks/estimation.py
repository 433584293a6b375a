"""The country-data estimators: their speed, and how they do on data from known models.

    python benchmarks/estimation.py [speed] [coverage] [variants] [two_stage] [melitz]
                                    [melitz_errors]

The default is `speed`. It and `melitz_errors` need the data sets. The others take minutes.
"""

import sys
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import firmsim as fs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import known_worlds as known


def speed() -> None:
    world, panel = fs.load_dataset("manufacturing2017"), fs.load_table("gravity_panel", "flows")
    covariates = fs.load_table("gravity_panel", "covariates")
    fs.estimate_price_gaps(world, bootstrap=0)  # compiles
    jobs = {
        "price_gaps, 100 bootstrap draws (target 10 s)": lambda: fs.estimate_price_gaps(world),
        "price_gaps under BEJK, 100 draws": lambda: fs.estimate_price_gaps(
            world, kind="bejk", sigma=2.5
        ),
        "gravity, 30 countries": lambda: fs.estimate_gravity(world),
        "PPML, 28,152 flows, with pyfixest's import": lambda: fs.estimate_gravity(
            panel, covariates=covariates, estimator="ppml"
        ),
        "two_stage, 28,152 flows": lambda: fs.estimate_two_stage(
            panel, covariates=covariates, theta=4
        ),
        "melitz, 30 countries, 3 starts": lambda: fs.estimate_melitz(
            world, sigma=3.8, distance_elasticity=0.27
        ),
    }
    print(f"{'job':48}{'wall s':>8}{'CPU s':>8}")
    for name, job in jobs.items():
        wall, cpu = time.perf_counter(), time.process_time()
        job()
        print(f"{name:48}{time.perf_counter() - wall:8.2f}{time.process_time() - cpu:8.2f}")


def study(
    name: str,
    truth: float,
    parameter: str,
    replicate: Callable[..., fs.Estimate],
    replications: int = 100,
) -> None:
    """Print the estimates' mean and spread, their mean error, and the 95% intervals' coverage."""
    rows = []
    for replication in range(replications):
        try:
            result = replicate(np.random.default_rng([7, replication]), replication)
        except fs.ConvergenceError:
            continue
        rows.append(result.estimates.set_index("parameter").loc[parameter])
    estimates, errors = np.transpose(rows)
    covered = np.mean(np.abs(estimates - truth) < 1.96 * errors)
    print(
        f"{name:44} true {truth:.3f}  mean {estimates.mean():.3f}  sd {estimates.std():.3f}  "
        f"mean se {errors.mean():.3f}  cover {covered:.1%}  refused {replications - len(rows)}",
        flush=True,
    )


def price_gap_study(
    name: str, truth: dict[str, Any], options: dict[str, Any], replications: int
) -> None:
    """15 countries and 50 prices, with noisy flows. The search starts at five times the truth."""
    economy = known.Economy.random(np.random.default_rng(7), 15)

    def replicate(rng: np.random.Generator, seed: int) -> fs.Estimate:
        flows, prices = economy.flows(rng, 0.4), economy.prices(rng, 50, 4.0, **truth)
        return fs.estimate_price_gaps(
            flows, prices=prices, covariates=economy.covariates, seed=seed, start={"theta": 20},
            threads=1, **options,
        )  # fmt: skip

    study(f"price_gaps theta: {name}", 4.0, "theta", replicate, replications)


def coverage() -> None:
    """The target is 90% to 98%."""
    price_gap_study("EK, every default", {}, {}, 200)


def variants() -> None:
    """The options of price_gaps, with fewer simulations and draws to save time."""
    cases = {
        "second order": ({}, {"order": 2}),
        "two moments": ({}, {"moments": "regression"}),
        "BEJK": ({"kind": "bejk", "sigma": 2.5},) * 2,
        "Melitz": ({"kind": "melitz", "sigma": 2.5},) * 2,
        "error 0.2, 4 varieties": (
            {"error": 0.2, "varieties": 4},
            {"measurement_error": 0.2, "varieties": 4},
        ),
    }
    for name, (truth, options) in cases.items():
        price_gap_study(name, truth, options | {"simulations": 10, "bootstrap": 40}, 100)


def two_stage() -> None:
    """60 countries, θ = 4 and σ = 3, so the true exponent is 2."""
    cases = {
        "its own equations": (known.akgul_world, {}),
        "the same, probit error sd 2": (known.akgul_world, {"probit_error": 2.0}),
        "Melitz with whole firms": (known.finite_melitz_world, {}),
    }
    for name, (generate, options) in cases.items():

        def replicate(
            rng: np.random.Generator,
            seed: int,
            generate: Callable[..., pd.DataFrame] = generate,
            options: dict[str, Any] = options,
        ) -> fs.Estimate:
            return fs.estimate_two_stage(generate(rng, 60, 4.0, 3.0, **options), theta=4.0)

        study(f"two_stage power_law: {name}", 2.0, "power_law", replicate)
    for sigma in (3.0, 2.0, 1.5):

        def of_melitz(rng: np.random.Generator, seed: int, sigma: float = sigma) -> fs.Estimate:
            return fs.estimate_two_stage(known.finite_melitz_world(rng, 60, 4.0, sigma), theta=4.0)

        study("two_stage sigma: Melitz with whole firms", sigma, "sigma", of_melitz, 20)


def melitz() -> None:
    """12 countries with tariffs. Foreign flows have log errors of standard deviation 0.2."""
    cases = {
        "elasticity fixed": (0.27, {"home": 0}),
        "elasticity free": (None, {"home": 0}),
        "fixed, opposite flows correlate": (0.27, {"home": 0, "pair": 0.36}),
        "and countries' slopes differ": (0.27, {"home": 0, "pair": 0.36, "slopes": 0.3}),
        "fixed, errors at home too": (0.27, {}),
    }
    for name, (fixed, errors) in cases.items():

        def replicate(
            rng: np.random.Generator,
            seed: int,
            fixed: float | None = fixed,
            errors: dict[str, float] = errors,
        ) -> fs.Estimate:
            flows = known.melitz_world(np.random.default_rng(7), 12, 4.75, 3.8, 0.27)[0]
            drawn = known.link_errors(rng, known.square(flows, "distance"), **errors)
            flows["value"] *= np.exp(0.2 * drawn.ravel())
            return fs.estimate_melitz(
                flows, sigma=3.8, distance_elasticity=fixed, start={"theta": 15}, starts=1
            )

        study(f"melitz theta: {name}", 4.75, "theta", replicate)


def melitz_errors(replications: int = 60, jackknives: int = 4) -> None:
    """The fitted flows of manufacturing2017, with correlated errors as large as its residuals."""
    world = fs.load_dataset("manufacturing2017")
    options: dict[str, Any] = {"sigma": 3.8, "distance_elasticity": 0.27, "starts": 1}
    real = fs.estimate_melitz(world, **options)
    print(real.estimates.head(1), real.fit)
    links = real.fixed_costs.sort_values(["importer", "exporter"], ignore_index=True)
    distance = 100 * links["iceberg"] ** (1 / 0.27)
    exact = links[["exporter", "importer"]].assign(value=links["fitted_flow"], distance=distance)

    def noisy(rng: np.random.Generator, slopes: float) -> pd.DataFrame:
        square = known.square(exact, "distance")
        errors = known.link_errors(rng, square, pair=0.36, slopes=slopes, home=2 / 3)
        return exact.assign(value=exact["value"] * np.exp(0.6 * errors.ravel()))

    for name, slopes in {"opposite flows correlate": 0.0, "countries' slopes differ": 0.3}.items():

        def replicate(rng: np.random.Generator, seed: int, slopes: float = slopes) -> fs.Estimate:
            return fs.estimate_melitz(noisy(rng, slopes), **options)

        study(f"melitz theta: {name}", real["theta"], "theta", replicate, replications)

    for replication in range(jackknives):
        flows = noisy(np.random.default_rng([7, replication]), 0.0)
        thetas = [
            fs.estimate_melitz(flows, drop=[country], **options)["theta"]
            for country in world.countries
        ]
        error = np.sqrt((len(thetas) - 1) * np.var(thetas))
        print(
            f"a jackknife over countries, where opposite flows correlate: {error:.3f}", flush=True
        )


def main(parts: Sequence[str] = ("speed",)) -> None:
    studies = {
        job.__name__: job for job in (speed, coverage, variants, two_stage, melitz, melitz_errors)
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.FirmsimWarning)
        for part in parts:
            studies[part]()


if __name__ == "__main__":
    main(sys.argv[1:] or ("speed",))

"""The firm-data estimators: their speed, and how they do on firms from known models.

    python benchmarks/firm_estimation.py [speed] [recovery] [coverage] [size] [scale] [bins]

The default is `speed`, which needs the manufacturing2017 data set. The others take minutes.
"""

import sys
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import firmsim as fs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.recorded_firms import public_table, without_lowest
from support.whole_firms import FAR, FRENCH, HEAVY, LOOSE, ekk_firms, french_markets

TRUTHS = {"French": FRENCH, "heavy tail": HEAVY, "loose hierarchy": LOOSE}


def full_size(truth: dict[str, Any], seed: int) -> pd.DataFrame:
    return ekk_firms(truth, french_markets(), np.random.default_rng(seed))


def speed() -> None:
    firms, world = full_size(FRENCH, 0), fs.load_dataset("manufacturing2017")
    bejk = {"home": "USA", "size_advantage": 4.8, "productivity_advantage": 0.33}
    bejk["labour_share"] = 0.25
    fs.estimate_bejk(world, **bejk, draws=10_000, bootstrap=0)  # compiles
    small = ekk_firms(HEAVY, french_markets(5, 0.1), np.random.default_rng(0))
    fs.estimate_ekk(small, home="FR", draws=10_000, bootstrap=0)
    jobs = {
        "EKK table, 230,000 firms, 113 markets": lambda: fs.ekk_moment_table(firms, home="FR"),
        "EKK fit, 500,000 simulated firms (target 90 s)": lambda: fs.estimate_ekk(
            firms, home="FR", draws=500_000, bootstrap=0
        ),
        "EKK fit by quadrature": lambda: fs.estimate_ekk(firms, home="FR", bootstrap=0),
        "The same, with 100 bootstrap draws": lambda: fs.estimate_ekk(firms, home="FR"),
        "BEJK fit, 500,000 goods, 30 countries (target 20 s)": lambda: fs.estimate_bejk(
            world, **bejk, bootstrap=0
        ),
        "The same, with 30 bootstrap draws": lambda: fs.estimate_bejk(world, **bejk),
    }
    print(f"{'':54}{'wall, s':>9}{'CPU, s':>9}")
    for name, job in jobs.items():
        wall, cpu = time.perf_counter(), time.process_time()
        job()
        print(f"{name:54}{time.perf_counter() - wall:9.1f}{time.process_time() - cpu:9.1f}")


def recovery() -> None:
    """One full-size data set for each truth, fitted from one distant start."""
    variants = {
        "default": {"bootstrap": 50},
        "500,000 simulated firms": {"draws": 500_000, "bootstrap": 25},
    }
    more = {"six percentiles": {"percentiles": [5, 25, 50, 75, 95, 99], "bootstrap": 50}}
    print("estimate (standard error) error in standard errors:", ", ".join(FRENCH))
    for seed, (name, truth) in enumerate(TRUTHS.items()):
        firms = full_size(truth, seed)
        print(f"{name}, {firms['firm'].nunique():,} firms: {list(truth.values())}")
        for variant, options in (variants | more if truth is HEAVY else variants).items():
            found = fs.estimate_ekk(firms, home="FR", start=FAR, starts=1, **options).estimates
            cells = [f"{x:6.3f} ({se:.3f}) {(x - truth[p]) / se:+.1f}" for p, x, se in found.values]
            print(f"  {variant:24}", " ".join(cells), flush=True)


def coverage(data_sets: int = 30, names: Sequence[str] = ("French", "heavy tail")) -> None:
    """Smaller data sets: how often the truth is within 2 and 3 standard errors."""
    for name in names:
        truth, fits = pd.Series(TRUTHS[name]), []
        for seed in range(data_sets):
            firms = ekk_firms(truth, french_markets(6, 0.3), np.random.default_rng(seed))
            fits.append(fs.estimate_ekk(firms, home="FR", starts=1, bootstrap=20, seed=seed))
        found, errors = (
            pd.DataFrame([fit.estimates[column].to_numpy() for fit in fits], columns=truth.index)
            for column in ("estimate", "std_error")
        )
        z = ((found - truth) / errors).abs()
        rows = {"truth": truth, "median": found.median(), "spread": found.std()}
        rows |= {"median std_error": errors.median()}
        rows |= {f"within {limit}": (z < limit).mean() for limit in (2, 3)}
        print(f"{name}, {data_sets} data sets\n{pd.DataFrame(rows).T.round(3)}", flush=True)
        _print_size(fits)


def _print_size(fits: list[fs.Estimate]) -> None:
    measures = pd.DataFrame([fit.fit for fit in fits])
    p_values = measures["fit_p_value"]
    print(
        f"Test of fit, {len(fits)} data sets: {(p_values < 0.05).sum()} rejected at 5%, "
        f"{(p_values < 1e-3).sum()} warned; mean statistic {measures['fit_statistic'].mean():.1f}, "
        f"expected {measures['fit_expected'].mean():.1f}",
        flush=True,
    )


def size(only: Sequence[str] = ()) -> None:
    """The test of fit on true models. `only` names some of the designs."""
    held = {name: FRENCH[name] for name in ("theta_tilde", "lambda", "rho")}
    exporters = pd.Series(np.geomspace(4000, 300, 12), [f"M{k}" for k in range(12)])

    def cut(rng: np.random.Generator) -> dict[str, Any]:
        firms, threshold = without_lowest(ekk_firms(FRENCH, french_markets(5, 0.2), rng), 0.1)
        return {"firms": firms, "home": "FR", "threshold": threshold, "fixed": {"lambda": 0.91}}

    def deep_cut(rng: np.random.Generator) -> dict[str, Any]:
        sellers = pd.Series({"FR": 5000.0, "BE": 1500, "DE": 750, "US": 250})
        firms, threshold = without_lowest(ekk_firms(HEAVY, sellers, rng), 0.3)
        fixed = {name: HEAVY[name] for name in ("theta_tilde", "lambda")}
        return {"firms": firms, "home": "FR", "threshold": threshold, "fixed": fixed}

    def top_shares(rng: np.random.Generator) -> dict[str, Any]:
        table, sellers = public_table(ekk_firms(FRENCH, exporters, rng), 1000)
        return {"table": table, "sellers": sellers, "threshold": 1000, "fixed": held}

    def medians(rng: np.random.Generator) -> dict[str, Any]:
        return top_shares(rng) | {"scale": "mean"}

    def full(rng: np.random.Generator) -> dict[str, Any]:
        return {"firms": ekk_firms(FRENCH, french_markets(), rng), "home": "FR"}

    def loose(rng: np.random.Generator) -> dict[str, Any]:
        return {"firms": ekk_firms(LOOSE, french_markets(4, 0.3), rng), "home": "FR"}

    data_sets = {loose: 80, deep_cut: 30, top_shares: 30, medians: 30, cut: 30, full: 5}
    for design, count in data_sets.items():
        if only and design.__name__ not in only:
            continue
        fits = []
        for seed in range(count):
            options = design(np.random.default_rng(seed))
            try:
                fits.append(fs.estimate_ekk(**options, starts=1, bootstrap=0))
            except fs.ConvergenceError as error:
                print(f"{design.__name__}, seed {seed}: {error}")
        found = pd.DataFrame([{name: fit[name] for name in FRENCH} for fit in fits])
        print(f"{design.__name__}\n{found.agg(['mean', 'std']).round(4)}")
        _print_size(fits)


def scale(data_sets: int = 12) -> None:
    """Fitted scales against sample means, where sales have infinite variance."""
    sellers, errors = french_markets(6, 0.1), {"fitted": [], "mean": []}
    for seed in range(data_sets):
        table = fs.ekk_moment_table(
            ekk_firms(HEAVY, sellers, np.random.default_rng(seed)), home="FR"
        )
        for choice, found in errors.items():
            options = {"scale": choice, "fixed": {"lambda": 2}, "starts": 1, "bootstrap": 0}
            estimate = fs.estimate_ekk(table=table, **options)
            found.append({name: estimate[name] - value for name, value in HEAVY.items()})
    rms = {choice: (pd.DataFrame(found) ** 2).mean() ** 0.5 for choice, found in errors.items()}
    print(f"Root mean square error, {data_sets} data sets\n{pd.DataFrame(rms).T.round(3)}")


def bins(data_sets: int = 20) -> None:
    """The authors' counts in bins against percentiles, on the same data sets."""
    sellers = pd.Series({"FR": 20_000, "BE": 6_000, "DE": 2_500})
    variants = {
        "percentiles": {},
        "bins": {"bins": True, "bootstrap": 8},
        "bins, sample means": {"bins": True, "scale": "mean"},
    }
    fits: dict[str, list[pd.DataFrame]] = {name: [] for name in variants}
    for seed in range(data_sets):
        firms = ekk_firms(HEAVY, sellers, np.random.default_rng(seed))
        for name, options in variants.items():
            options = {"fixed": {"lambda": 2}, "starts": 1, "bootstrap": 0, "seed": seed} | options
            fits[name].append(fs.estimate_ekk(firms, home="FR", **options).estimates)
    print(f"{data_sets} data sets from {HEAVY}")
    for name, found in fits.items():
        by_parameter = pd.concat(found).groupby("parameter", sort=False)
        rows = by_parameter["estimate"].agg(["mean", "std"])
        rows["mean std_error"] = by_parameter["std_error"].mean()
        print(f"{name}\n{rows.T.round(4)}")


def main() -> None:
    warnings.simplefilter("ignore", fs.FirmsimWarning)
    studies = {study.__name__: study for study in (speed, recovery, coverage, size, scale, bins)}
    for name in sys.argv[1:] or ["speed"]:
        studies[name]()


if __name__ == "__main__":
    main()

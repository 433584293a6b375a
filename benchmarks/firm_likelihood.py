"""EKK's likelihood on whole firms from known models.

    python benchmarks/firm_likelihood.py [speed] [coverage] [starts] [threshold] [vuong] [--sets N]

The default is `speed`. `coverage` takes about 20 CPU-minutes, and the others 1 to 3.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import firmsim as fs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.recorded_firms import LOGNORMAL, lognormal_firms, without_lowest
from support.whole_firms import FAR, FRENCH, HEAVY, LOOSE, ekk_firms, french_markets

# Each truth with its markets. Only the French is at full size.
DESIGNS = {
    "heavy tail": (HEAVY, french_markets(20, 0.3)),
    "loose hierarchy": (LOOSE, french_markets(20, 0.3)),
    "French": (FRENCH, french_markets()),
}
STARTS = [
    FAR,
    {"theta_tilde": 1.1, "lambda": 0.05, "sigma_alpha": 4, "sigma_eta": 2.5, "rho": -0.9},
    {"theta_tilde": 1.2, "lambda": 50, "sigma_alpha": 0.2, "sigma_eta": 0.1, "rho": 0},
    {"theta_tilde": 20, "lambda": 1, "sigma_alpha": 5, "sigma_eta": 0.3, "rho": 0.9},
]


def fitted(firms: pd.DataFrame, **options: Any) -> fs.Estimate:
    quick = {"fit": "likelihood", "starts": 1, "bootstrap": 0, "threads": 1}
    return fs.estimate_ekk(firms, home="FR", **quick | options)


def looks_cut(estimate: fs.Estimate) -> bool:
    return any("look cut" in note for note in estimate.notes)


def preferred(estimate: fs.Estimate) -> str:
    table = estimate.distributions
    return "".join(table.loc[table["preferred"], "distribution"])


def speed(_: int | None) -> None:
    """The whole call with its defaults: three starts, errors, intervals and both tests."""
    fitted(ekk_firms(HEAVY, french_markets(4, 0.03), np.random.default_rng(0)), threshold=1)
    print(f"{'firms':>9}{'rows':>11}{'wall, s':>9}{'CPU, s':>9}{'CPU µs a row':>14}")
    for size in (0.25, 0.5, 1, 2):
        firms = ekk_firms(FRENCH, french_markets(113, size), np.random.default_rng(0))
        wall = time.perf_counter()
        cpu = time.process_time()
        found = fs.estimate_ekk(firms, home="FR", fit="likelihood").fit
        wall = time.perf_counter() - wall
        cpu = time.process_time() - cpu
        per_row = 1e6 * cpu / found["rows"]
        print(f"{found['firms']:9,}{found['rows']:11,}{wall:9.1f}{cpu:9.1f}{per_row:14.0f}")


def coverage(data_sets: int | None) -> None:
    """Each data set is fitted whole, and without the lowest 10% of each market's exports."""
    for number, (name, (truth, sellers)) in enumerate(DESIGNS.items()):
        fits: dict[str, list[fs.Estimate]] = {"whole": [], "cut": []}
        for seed in range(data_sets or 40):
            firms = ekk_firms(truth, sellers, np.random.default_rng([number, seed]))
            recorded, threshold = without_lowest(firms, 0.1)
            fits["whole"].append(fitted(firms))
            fits["cut"].append(fitted(recorded, threshold=threshold))
        for kind, estimates in fits.items():
            print(f"{name}, {kind}, {len(estimates)} data sets")
            _summarise(estimates, pd.Series(truth))


def _summarise(estimates: list[fs.Estimate], truth: pd.Series) -> None:
    found, errors, lower, upper = (
        pd.DataFrame([each.estimates[column].to_numpy() for each in estimates], columns=truth.index)
        for column in ("estimate", "std_error", "lower", "upper")
    )
    rows = {
        "truth": truth,
        "median": found.median(),
        "spread": found.std(),
        "median std_error": errors.median(),
        "covered": ((lower <= truth) & (truth <= upper)).sum(),
    }
    print(pd.DataFrame(rows).T.round(4))
    p_values = np.array([each.fit["fit_p_value"] for each in estimates])
    print(
        f"Test of fit: {np.sum(p_values < 0.05)} rejected at 5%, {np.sum(p_values < 1e-3)} warned. "
        f"Pareto preferred: {sum(preferred(each) == 'pareto' for each in estimates)}. "
        f"Look cut: {sum(map(looks_cut, estimates))}.\n",
        flush=True,
    )


def starts(_: int | None) -> None:
    """Four distant starts, each alone, against a start at the truth."""
    for name, (truth, sellers) in DESIGNS.items():
        firms = ekk_firms(truth, sellers, np.random.default_rng(1))
        near = fitted(firms, start=truth).estimates
        gaps = [
            fitted(firms, start=start).estimates["estimate"] - near["estimate"] for start in STARTS
        ]
        largest = np.max(np.abs(gaps) / near["std_error"].to_numpy())
        print(f"{name}: the largest gap is {largest:.3f} standard errors", flush=True)


def threshold(_: int | None) -> None:
    """Both fits to French firms without the lowest 10% of exports, told of it and not."""
    whole = ekk_firms(FRENCH, french_markets(), np.random.default_rng(1))
    firms, least = without_lowest(whole, 0.1)
    print(f"truth {FRENCH}")
    for fit in ("likelihood", "moments"):
        for given in (least, None):
            estimate = fitted(firms, fit=fit, threshold=given, bootstrap=30 if given else 0)
            cells = [f"{row[1]:.3f} ({row[2]:.3f})" for row in estimate.estimates.to_numpy()]
            flags = f"looks cut: {looks_cut(estimate)}, p of fit {estimate.fit['fit_p_value']:.2g}"
            print(f"{fit:11}{'threshold' if given else 'none':10}", *cells, flags, flush=True)


def vuong(data_sets: int | None) -> None:
    """Lognormal firms at full size. `coverage` gives the test's choice on Pareto firms."""
    sellers = french_markets()
    truth = pd.Series(LOGNORMAL | {"potential_firms": sellers["FR"] / 0.6})
    estimates = []
    for seed in range(data_sets or 10):
        rng = np.random.default_rng(seed)
        firms = lognormal_firms(LOGNORMAL, sellers, truth["potential_firms"], rng)
        estimates.append(fitted(firms, distribution="lognormal"))
    z = [round(each.fit["vuong_z"], 1) for each in estimates]
    print(
        f"Lognormal preferred: {sum(preferred(each) == 'lognormal' for each in estimates)}, z {z}"
    )
    _summarise(estimates, truth[estimates[0].estimates["parameter"]])


def main() -> None:
    warnings.simplefilter("ignore", fs.FirmsimWarning)
    studies = {study.__name__: study for study in (speed, coverage, starts, threshold, vuong)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["speed"], help=", ".join(studies))
    parser.add_argument("--sets", type=int, help="the number of data sets")
    arguments = parser.parse_args()
    for name in arguments.studies:
        studies[name](arguments.sets)


if __name__ == "__main__":
    main()

"""EKK's likelihood on whole firms from known models.

    python benchmarks/firm_likelihood.py [STUDY ...] [--sets N]

The studies are speed, coverage, errors, census, starts, threshold and vuong. The default is
`speed`. `coverage` takes about 10 CPU-minutes, and the others 3 at most.
"""

import argparse
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import firmsim as fs
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.ekk.likelihood.form import Form
from firmsim.estimation.ekk.likelihood.function import Likelihood
from firmsim.estimation.ekk.likelihood.records import Records
from firmsim.estimation.ekk.likelihood.restriction import Restriction
from firmsim.estimation.ekk.likelihood.sandwich import Sandwich, free_directions
from firmsim.estimation.ekk.likelihood.starts import pareto_summit
from firmsim.estimation.ekk.tabulation import read_sample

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


def errors(_: int | None) -> None:
    """Asymptotic standard errors at the French truth: the scores' variance there, inverted."""
    print(f"{'':18}{'theta_tilde':>12}{'lambda':>12}{'sigma_eta':>12}")
    for markets, hidden in ((20, 0), (113, 0), (113, 0.1)):
        firms = ekk_firms(FRENCH, french_markets(markets), np.random.default_rng(0))
        firms, least = without_lowest(firms, hidden) if hidden else (firms, None)
        read = read_sample(
            firms, home="FR", sector=None, threshold=least, min_count=10, remarks=Remarks()
        )
        records = Records.of(read.sample)
        likelihood = Likelihood(records=records.merged(), pivot=0.0, threads=1)
        truth = FRENCH | {"q": 1 / FRENCH["theta_tilde"], "thinning": 0.0}
        held = Restriction({name: truth[name] for name in truth if name != "theta_tilde"})
        summit, _ = pareto_summit(likelihood, records, held, [Form.of(truth)])
        pareto = replace(summit, restriction=Restriction({"thinning": 0.0}))
        directions = free_directions(pareto)
        variance = likelihood.score_variance(summit.point, summit.mesh)
        covariance = np.linalg.inv(directions.T @ variance @ directions)[:5, :5]
        of_form = Sandwich(summit=pareto, robust=covariance, if_true=covariance)
        cells = np.sqrt([of_form.variances(name)[0] for name in ("q", "lambda", "sigma_eta")])
        cells[0] *= FRENCH["theta_tilde"] ** 2  # it is 1/q
        print(f"{markets:4} markets, {hidden:4.0%}" + "".join(f"{x:12.3f}" for x in cells))


def census(data_sets: int | None) -> None:
    """Only the firms that sell at home, where a fifth of each market's sellers do not."""
    truth, sellers = LOOSE, french_markets(20, 0.3)
    estimates = []
    for seed in range(data_sets or 40):
        firms = ekk_firms(truth, sellers, np.random.default_rng([3, seed]))
        at_home = firms.loc[firms["importer"] == "FR", "firm"]
        estimates.append(fitted(firms[firms["firm"].isin(at_home)]))
    _summarise(estimates, pd.Series(truth))


def _summarise(estimates: list[fs.Estimate], truth: pd.Series) -> None:
    found, std_errors, lower, upper = (
        pd.DataFrame([each.estimates[column].to_numpy() for each in estimates], columns=truth.index)
        for column in ("estimate", "std_error", "lower", "upper")
    )
    rows = {
        "truth": truth,
        "median": found.median(),
        "spread": found.std(),
        "median std_error": std_errors.median(),
        "covered": ((lower <= truth) & (truth <= upper)).sum(),
    }
    print(pd.DataFrame(rows).T.round(4).to_string())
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
            estimate = fitted(firms, fit=fit, threshold=given, bootstrap=20 if given else 0)
            cells = [f"{row[1]:.3f} ({row[2]:.3f})" for row in estimate.estimates.to_numpy()]
            flags = f"looks cut: {looks_cut(estimate)}, p of fit {estimate.fit['fit_p_value']:.2g}"
            print(f"{fit:11}{'threshold' if given else 'none':10}", *cells, flags, flush=True)


def vuong(data_sets: int | None) -> None:
    """Lognormal firms at full size. `coverage` gives the test's choice on Pareto firms."""
    sellers = french_markets()
    truth = pd.Series(LOGNORMAL | {"potential_firms": sellers["FR"] / 0.6})
    truth["sd"] = LOGNORMAL["sd_tilde"] / (2.98 - 1)  # at the default sigma
    truth["home_sellers_share"] = 0.6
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
    offered = (speed, coverage, errors, census, starts, threshold, vuong)
    studies = {study.__name__: study for study in offered}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["speed"], help=", ".join(studies))
    parser.add_argument("--sets", type=int, help="the number of data sets")
    arguments = parser.parse_args()
    for name in arguments.studies:
        studies[name](arguments.sets)


if __name__ == "__main__":
    main()

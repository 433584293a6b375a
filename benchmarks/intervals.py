"""How often 95% intervals cover, and a correct run fails, over many seeds.

    python benchmarks/intervals.py [SEEDS [DRAWS [PATTERN]]]

It needs manufacturing2017. A run has a 10% cut in trade costs, and the USA as its home. Moments and
outcomes have no closed form, so their true value is the mean over the other seeds.
"""

import fnmatch
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import firmsim as fs

MODELS = {
    "EK 3.6, 3.79": fs.EK(theta=3.6, sigma=3.79),
    "EK 8.28, 2": fs.EK(theta=8.28),
    "BEJK 3.6, 3.79": fs.BEJK(theta=3.6, sigma=3.79),
    "Melitz 4.753, 3.8": fs.Melitz(theta=4.753, sigma=3.8),
    "Melitz 2.59, 3.55": fs.Melitz(theta=2.59, sigma=3.55),
    "EKK, French": fs.EKK(
        theta_tilde=2.46, lambda_=0.91, sigma_alpha=1.69, sigma_eta=0.34, rho=-0.65
    ),
    "Log utility 4": fs.LogUtility(theta=4),
}
CRITICAL = stats.t.isf(0.025, 31)  # a standard error comes from 32 scrambles
FAR = stats.t.isf(0.0005, 31)
# Of each table with no closed form: the column that names a quantity, its other keys, its value.
HOME_TABLES = {
    "moments": ("moment", ["scenario", "market", "group"], "value"),
    "outcomes": ("outcome", ["group"], "change_pct"),
    "productivity_growth": ("component", [], "log_change"),
    "firm_margins": ("margin", ["market"], "simulated"),
}


def home_cells(sim: fs.Simulation) -> pd.DataFrame:
    parts = []
    for name, (quantity, keys, value) in HOME_TABLES.items():
        table = getattr(sim, name)
        if "thin" in table:
            table = table[~table["thin"]]
        cells = {
            "quantity": f"{name}." + table[quantity],
            "cell": table[keys].astype(str).sum(axis=1) if keys else "",
            "value": table[value],
            "std_error": table["std_error"],
        }
        parts.append(pd.DataFrame(cells))
    return pd.concat(parts)


def against_other_seeds(cells: pd.DataFrame, seeds: int) -> pd.DataFrame:
    """Cells that every seed has, and that are not exact."""
    by_cell = cells.groupby(["quantity", "cell"])
    others = (by_cell["value"].transform("sum") - cells["value"]) / (seeds - 1)
    z = (cells["value"] - others) / cells["std_error"] * np.sqrt(1 - 1 / seeds)
    in_all = by_cell["value"].transform("count") == seeds
    varies = by_cell["value"].transform("std") > 1e-9 * others.abs() + 1e-12
    return cells.assign(z=z)[in_all & varies]


def coverage(eq: fs.Equilibrium, seeds: int, draws: int) -> tuple[pd.DataFrame, int]:
    """The per cent of intervals that cover and of errors in the far tail, and the failed runs."""
    reconciled = []
    homes = []
    failed = 0
    for seed in range(seeds):
        sim = fs.simulate(eq, draws=draws, seed=seed, home="USA", threads=1)
        failed += not sim.passed
        reconciled.append(
            sim.reconciliation.query("test in ('tested', 'failed')")[["quantity", "z"]]
        )
        homes.append(home_cells(sim))
    cells = pd.concat(
        [*reconciled, against_other_seeds(pd.concat(homes, ignore_index=True), seeds)]
    )
    cells = cells.dropna(subset="z")
    size = cells["z"].abs()
    rates = pd.DataFrame({"covered": size < CRITICAL, "far": size > FAR})
    return 100 * rates.groupby(cells["quantity"].to_numpy()).mean(), failed


def main(seeds: int = 200, draws: int = 200_000, pattern: str = "*") -> None:
    warnings.simplefilter("ignore", fs.FirmsimWarning)
    world = fs.load_dataset("manufacturing2017")
    print(f"{seeds} seeds of {draws:,} draws, in %. 0.1% of errors should be far.")
    print("model              shares  reconciled  home's tables  far shares  failed runs")
    for name in fnmatch.filter(MODELS, pattern):
        eq = fs.solve(world, MODELS[name], shocks=fs.Iceberg(0.9))
        rates, failed = coverage(eq, seeds, draws)
        covered = rates["covered"]
        is_homes = covered.index.str.contains(".", regex=False)
        ranges = [f"{x.min():.1f}-{x.max():.1f}" for x in (covered[~is_homes], covered[is_homes])]
        print(
            f"{name:<19}{covered['trade_share']:>6.1f}{ranges[0]:>12}{ranges[1]:>15}"
            f"{rates['far']['trade_share']:>12.2f}{failed:>13}"
        )
        if len(outside := covered[~covered.between(93, 97)]):
            print("  outside 93 to 97:", outside.round(1).to_dict(), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])

"""How often the firms' books cover and raise a false alarm, and what they catch.

    python benchmarks/verdict.py [SEEDS [DRAWS [PATTERN]]]

The economies have four countries. Between them they have inputs, nested and specific factors,
tariffs, deficits, each way to pay fixed costs, free and fixed entry, a lognormal and a closed
industry. The last column is for one country's wage set 1% too high, with all else made to follow.
"""

import fnmatch
import sys
import warnings
from pathlib import Path

import pandas as pd
from scipy import stats

import firmsim as fs

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.wrong_states import ECONOMIES, at_wrong_wage

BOOKS = ["factor_demand", "budget", "entry_profit"]
CRITICAL = stats.t.isf(0.025, 31)  # a standard error comes from 32 scrambles
FAR = stats.t.isf(0.0005, 31)


def books_of(simulation: fs.Simulation) -> pd.DataFrame:
    cells = simulation.reconciliation
    return cells[cells["quantity"].isin(BOOKS) & cells["test"].isin(["tested", "failed"])]


def measured(equilibrium: fs.Equilibrium, seeds: int, draws: int) -> dict[str, float]:
    books = []
    failed = 0
    for seed in range(seeds):
        simulation = fs.simulate(equilibrium, draws=draws, seed=seed, threads=1)
        failed += not simulation.passed
        books.append(books_of(simulation))
    cells = pd.concat(books, ignore_index=True)
    size = cells["z"].abs()
    covered = 100 * (size < CRITICAL).groupby(cells["quantity"]).mean()
    wrong = fs.simulate(at_wrong_wage(equilibrium, country=3, factor=1.01), draws=draws)
    return {
        **covered.reindex(BOOKS),
        "far": 100 * (size > FAR).mean(),
        "failed runs": failed,
        "by the books": sum((run["test"] == "failed").any() for run in books),
        "wrong wage, |z|": books_of(wrong)["z"].abs().max(),
    }


def main(seeds: int = 200, draws: int = 32_768, pattern: str = "*") -> None:
    warnings.simplefilter("ignore", fs.FirmsimWarning)
    names = fnmatch.filter(ECONOMIES, pattern)
    rows = {name: measured(ECONOMIES[name](), seeds, draws) for name in names}
    print(f"{seeds} seeds of {draws:,} draws. 95% of intervals should cover, and 0.1% be far.")
    print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])

"""How much sooner a given accuracy is reached than at commit 3a8d62b, on one thread.

    python benchmarks/accuracy.py [SEEDS [PATTERN]]

The gain is the fall in mean squared error times CPU time, at 10^7 draws. Errors are measured
against the closed forms. Plant moments have none, and are measured against a run of 10^8 goods.
It needs manufacturing2017 and gravity_panel.
"""

import fnmatch
import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from commits import RELEASE_1, ROOT, check_out, run_under
from worlds import french_like_sellers

import firmsim as fs

DRAWS = 10**7
PER_SELLER = "per seller in "
MODELS = {
    "BEJK": fs.BEJK(theta=3.6, sigma=3.79),
    "EK": fs.EK(theta=3.6, sigma=3.79),
    "Melitz": fs.Melitz(theta=4.753, sigma=3.8),
    "EKK": fs.EKK(theta_tilde=2.46, lambda_=0.91, sigma_alpha=1.69, sigma_eta=0.34, rho=-0.65),
}
PLANT_FACTS = (
    "export_fraction",
    "size_advantage",
    "productivity_advantage",
    "log_sales_sd",
    "log_productivity_sd",
    "mean_markup",
)
CASES = [
    *(f"{model} {year}" for year in (2017, 2006) for model in MODELS),
    "EKK exporter",
    "BEJK moments",
]


def arguments(case: str) -> dict[str, object]:
    """What `simulate` is given."""
    model, data = case.split()
    if data == "exporter":
        return {"subject": french_like_sellers(), "model": MODELS[model]}
    if data == "2006":
        world = fs.load_dataset("gravity_panel", year=2006)
    else:
        world = fs.load_dataset("manufacturing2017")
    home = {"home": "USA"} if data == "moments" else {}
    return {"subject": fs.solve(world, MODELS[model]), **home}


def measured(case: str, sim: fs.Simulation) -> pd.Series:
    """Moments by name, or the errors of trade shares, or the relative errors of sales."""
    if case.endswith("moments"):
        names = sim.moments[["moment", "market", "group"]].astype(str).sum(axis=1)
        return pd.Series(sim.moments["value"].to_numpy(), names)
    if case.endswith("exporter"):
        cells = sim.reconciliation.set_index(["quantity", "importer"])
        of_truth = cells["simulated"] / cells["analytic"]
        sales = of_truth["mean_sales"] * of_truth["sellers"]
        return pd.concat([sales, of_truth["mean_sales"].add_prefix(PER_SELLER)]) - 1
    cells = sim.reconciliation.query("quantity == 'trade_share' and analytic > 0")
    return cells["simulated"] - cells["analytic"]


def measure(case: str, draws: int, seeds: range) -> None:
    """Print, as JSON, the CPU seconds of a run and what each seed measured."""
    options = arguments(case)
    subject = options.pop("subject")
    fs.simulate(subject, draws=20_000, threads=1, **options)  # compile
    seconds = []
    values = []
    for seed in seeds:
        start = time.process_time()
        sim = fs.simulate(subject, draws=draws, seed=seed, threads=1, **options)
        seconds.append(time.process_time() - start)
        values.append(measured(case, sim).to_dict())
    print(json.dumps([np.median(seconds), values]))


def under(tree: Path, case: str, draws: int, seeds: range) -> tuple[float, pd.DataFrame]:
    printed = run_under(tree, Path(__file__), "--measure", case, draws, seeds.start, seeds.stop)
    seconds, values = json.loads(printed)
    return seconds, pd.DataFrame(values)


def print_gain(name: str, then: float, now: float, old: pd.DataFrame, new: pd.DataFrame) -> None:
    """From CPU seconds and errors, [seed, cell]."""
    before = (old.to_numpy() ** 2).mean()
    after = (new.to_numpy() ** 2).mean()
    largest = new.abs().max(axis=1).max()
    print(
        f"{name:<14}{then:>9.2f}{now:>9.2f}{np.sqrt(before):>12.1e}{np.sqrt(after):>11.1e}"
        f"{largest:>13.1e}{before * then / (after * now):>7.1f}",
        flush=True,
    )


def compare(case: str, release: Path, seeds: int) -> None:
    then, old = under(release, case, DRAWS, range(seeds))
    now, new = under(ROOT, case, DRAWS, range(seeds))
    if case.endswith("moments"):
        truth = under(ROOT, case, 10 * DRAWS, range(seeds, seeds + 1))[1].iloc[0]
        before = ((old - truth) ** 2).mean()
        after = ((new - truth) ** 2).mean()
        gains = (before * then / (after * now))[before > 1e-20].dropna()
        quartiles = ", ".join(f"{gain:.1f}" for gain in gains.quantile([0.25, 0.5, 0.75]))
        print(f"{case:<14}{then:>9.2f}{now:>9.2f}   {len(gains)} gains, with quartiles {quartiles}")
        print(gains.filter(regex=f"^({'|'.join(PLANT_FACTS)})$").round(1).to_string(), flush=True)
    elif case.endswith("exporter"):
        is_mean = new.columns.str.startswith(PER_SELLER)
        print_gain(case, then, now, old.loc[:, ~is_mean], new.loc[:, ~is_mean])
        print_gain("  per seller", then, now, old.loc[:, is_mean], new.loc[:, is_mean])
    else:
        print_gain(case, then, now, old, new)


def main(seeds: int = 6, pattern: str = "*") -> None:
    print(f"{seeds} seeds of {DRAWS:,} draws")
    print("case          CPU then  CPU now  error then  error now  largest now   gain")
    with tempfile.TemporaryDirectory() as folder:
        release = check_out(RELEASE_1, Path(folder))
        for case in fnmatch.filter(CASES, pattern):
            compare(case, release, seeds)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fs.FirmsimWarning)
    if sys.argv[1:2] == ["--measure"]:
        draws, first, stop = map(int, sys.argv[3:])
        measure(sys.argv[2], draws, range(first, stop))
    else:
        main(*map(int, sys.argv[1:2]), *sys.argv[2:])

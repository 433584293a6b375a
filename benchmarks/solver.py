"""The analytic solver: speed on real and generated data, and robustness on 500 hard worlds.

python benchmarks/solver.py
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import firmsim as fs

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.goods_sectors import NAFTA_MANUFACTURES
from support.random_worlds import hard_case, linked


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return job(), time.process_time() - start


def report(name: str, world: fs.World, model: Any, **options: Any) -> None:
    eq, solving = timed(partial(fs.solve, world, model, **options))
    channels, splitting = timed(lambda: eq.welfare)
    total = channels.groupby("country", sort=False)["log_change"].sum().to_numpy()
    miss, record = np.abs(total - np.log(eq.countries["welfare"])).max(), eq.record()["convergence"]
    print(
        f"{name:<42}{solving:>8.2f}{splitting:>11.2f}{record['iterations']:>7}"
        f"{record['closed_industries']:>7}{record['residual']:>10.0e}{miss:>13.0e}"
    )


def nafta() -> None:
    world = fs.load_dataset("nafta1993")
    options = {
        "shocks": fs.Tariff(file=fs.load_table("nafta1993", "nafta_tariffs")),
        "deficits": "remove",
    }
    report(
        "nafta1993, EK, baseline and tariff cuts",
        world,
        fs.sector_models(world, kind="ek"),
        **options,
    )
    melitz = {"kind": "melitz", "theta": 6.2, "sigma": 5, "entry": "fixed"}
    models = fs.sector_models(world, kind="ek", sectors=dict.fromkeys(NAFTA_MANUFACTURES, melitz))
    report("nafta1993, 17 Melitz sectors, fixed entry", world, models, **options)


def hard_worlds(count: int = 500) -> None:
    """Trade must balance country by country, however little of it is left."""
    solved, worst, slowest, start = 0, 0.0, 0.0, time.process_time()
    for seed in range(count):
        world, model, shock = hard_case(seed)
        try:
            eq, seconds = timed(partial(fs.solve, world, model, shocks=shock))
        except fs.ConvergenceError as error:
            print(f"seed {seed}: {error}")
            continue
        trade = eq.counterfactual.flows[0] * ~np.eye(len(world.countries), dtype=bool)
        worst = max(worst, np.abs(trade.sum(axis=0) / trade.sum(axis=1) - 1).max())
        solved, slowest = solved + 1, max(slowest, seconds)
    print(
        f"\n{solved} of {count} hard worlds converged in {time.process_time() - start:.1f} s "
        f"(slowest {slowest:.2f} s); worst relative trade imbalance {worst:.0e}"
    )


def main() -> None:
    warnings.simplefilter("ignore", fs.FirmsimWarning)
    cut = fs.Iceberg(0.95)
    fs.solve(linked(0, 10, 10), fs.EK(theta=5), shocks=cut)  # imports are not solving
    print(f"{'CPU time':<42} solve s channels s Newton closed  residual channel miss")
    nafta()
    for countries, sectors, entry in ((10, 10, "fixed"), (10, 10, "free"), (140, 57, "fixed")):
        model, name = fs.Melitz(theta=6, sigma=5, entry=entry), f"{countries} by {sectors}"
        report(f"{name}, Melitz, {entry} entry", linked(0, countries, sectors), model, shocks=cut)
    hard_worlds()


if __name__ == "__main__":
    main()

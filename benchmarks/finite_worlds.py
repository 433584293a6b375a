"""Finite worlds on manufacturing2017, with no deficits and trade costs cut by 10%.

python benchmarks/finite_worlds.py [WORLDS]          CPU time to clear them, over release 1's time
python benchmarks/finite_worlds.py [WORLDS] --sizes  gaps and the band of welfare, by size

Release 1 held wages and spending at the continuum's values. WORLDS is 100 by default.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from commits import RELEASE_1, ROOT, check_out, run_under

import firmsim as fs

FIRMS = 100_000
MODELS = {
    "Melitz": fs.Melitz(theta=4.5, sigma=3.8),
    "EK": fs.EK(theta=4),
    "BEJK": fs.BEJK(theta=3.6, sigma=3.79),
}
# Release 1 has no finite worlds of these. They are the French estimates.
EKK = fs.EKK(theta_tilde=2.46, lambda_=0.91, sigma_alpha=1.69, sigma_eta=0.34, rho=-0.65)


def solved(model: Any) -> Any:
    world = fs.load_dataset("manufacturing2017")
    return fs.solve(world, model, shocks=fs.Iceberg(0.9), deficits="remove")


def print_seconds(worlds: int) -> None:
    """Under whichever firmsim was imported, with its default for wages."""
    for model in MODELS.values():
        equilibrium = solved(model)
        options = {"population": "finite", "threads": 1}
        fs.simulate(equilibrium, draws=10_000, replications=1, **options)  # compiles
        started = time.process_time()
        fs.simulate(equilibrium, draws=FIRMS, replications=worlds, **options)
        print(time.process_time() - started)


def against_release_1(worlds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        before, now = (
            map(float, run_under(tree, Path(__file__), worlds, "--seconds").split())
            for tree in (check_out(RELEASE_1, Path(folder)), ROOT)
        )
    print(f"CPU seconds for {worlds} worlds of {FIRMS:,} firms or goods. The target is 10 times.")
    print(f"{'':8}{'release 1':>10}{'cleared':>10}{'ratio':>8}")
    for name, old, new in zip(MODELS, before, now, strict=True):
        print(f"{name:8}{old:10.1f}{new:10.1f}{new / old:8.1f}")


def band(simulation: Any) -> Any:
    """By country: the span of the middle 90% of worlds, in points of welfare."""
    welfare = simulation.distribution.query("quantity == 'welfare'")
    return 100 * (welfare["p95"] - welfare["p5"]).to_numpy()


def print_heads(worlds: int) -> None:
    print(f"Over {worlds} worlds. The first two gaps are the largest, in per cent.")
    print("`off` is welfare's median distance from the continuum's, and `band` its mean band.")
    print('With wages = "continuum": `held gap` is the median trade gap, and `wider` is the median')
    print("country's band over that with markets clearing.")
    print("`profit` is the mean country's baseline profit, in per cent of its cost of entry.")
    heads = ("trade gap", "entry gap", "held gap", "off", "band", "wider", "profit")
    print(f"{'':8}{'firms':>10}" + "".join(f"{head:>11}" for head in heads) + "  verdict")


def by_size(name: str, model: Any, worlds: int, sizes: list[int]) -> None:
    equilibrium = solved(model)
    continuum = equilibrium.countries.set_index("country")["welfare"]
    for size in sizes:
        options = {"population": "finite", "draws": size, "replications": worlds, "threads": 1}
        cleared = fs.simulate(equilibrium, **options)
        held = fs.simulate(equilibrium, wages="continuum", **options)
        table = cleared.worlds
        profit = cleared.distribution.query("quantity == 'entry_profit' and scenario == 'baseline'")
        figures = (
            100 * table["trade_gap"].max(),
            100 * table["entry_gap"].max(),
            100 * held.worlds["trade_gap"].median(),
            100 * (table["welfare"] - table["country"].map(continuum)).abs().median(),
            band(cleared).mean(),
            np.median(band(held) / band(cleared)),
            100 * profit["mean"].mean(),
        )
        verdict = "passed" if cleared.passed and held.passed else "FAILED"
        print(f"{name:8}{size:10,}" + "".join(f"{x:11.3g}" for x in figures), "", verdict)


def main() -> None:
    worlds = next((int(word) for word in sys.argv[1:] if word.isdigit()), 100)
    if "--seconds" in sys.argv:
        print_seconds(worlds)
    elif "--sizes" in sys.argv:
        print_heads(worlds)
        by_size("Melitz", MODELS["Melitz"], worlds, [10**4, 10**5, 10**6])
        by_size("EKK", EKK, worlds, [10**3, 10**4])
        by_size("EK", MODELS["EK"], worlds, [10**3, 10**4])
        by_size("BEJK", MODELS["BEJK"], worlds, [10**3, 10**4])
    else:
        against_release_1(worlds)


if __name__ == "__main__":
    main()

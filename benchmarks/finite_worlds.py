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


def by_size(worlds: int, names: list[str], sizes: list[int]) -> None:
    print(f"Over {worlds} worlds. Gaps are the largest, in per cent. `off` is the median distance")
    print("of welfare from the continuum's, and `band` the mean band, in points. `held` is with")
    print('wages = "continuum", and `wider` is the median country\'s band then, over its own.')
    heads = ("trade gap", "entry gap", "held gap", "off", "band", "wider")
    print(f"{'':8}{'firms':>10}" + "".join(f"{head:>11}" for head in heads) + "  verdict")
    for name in names:
        equilibrium = solved(MODELS[name])
        continuum = equilibrium.countries.set_index("country")["welfare"]
        for size in sizes:
            options = {"population": "finite", "draws": size, "replications": worlds, "threads": 1}
            cleared = fs.simulate(equilibrium, **options)
            held = fs.simulate(equilibrium, wages="continuum", **options)
            table = cleared.worlds
            figures = (
                100 * table["trade_gap"].max(),
                100 * table["entry_gap"].max(),
                100 * held.worlds["trade_gap"].max(),
                100 * (table["welfare"] - table["country"].map(continuum)).abs().median(),
                band(cleared).mean(),
                np.median(band(held) / band(cleared)),
            )
            verdict = "passed" if cleared.passed and held.passed else "FAILED"
            print(f"{name:8}{size:10,}" + "".join(f"{x:11.3g}" for x in figures), "", verdict)


def main() -> None:
    worlds = next((int(word) for word in sys.argv[1:] if word.isdigit()), 100)
    if "--seconds" in sys.argv:
        print_seconds(worlds)
    elif "--sizes" in sys.argv:
        by_size(worlds, ["Melitz"], [10**4, 10**5, 10**6])
        by_size(worlds, ["EK", "BEJK"], [10**3, 10**4])
    else:
        against_release_1(worlds)


if __name__ == "__main__":
    main()

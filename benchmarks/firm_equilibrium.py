"""Equilibria on drawn firms: manufacturing2017 with trade costs cut by 10%.

python benchmarks/firm_equilibrium.py             time and distance from the continuum
python benchmarks/firm_equilibrium.py --coverage  standard errors and verdicts over many seeds
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import firmsim as fs

CUT = fs.Iceberg(0.9)
MELITZ, EK, BEJK = fs.Melitz(theta=4.5, sigma=3.8), fs.EK(theta=4), fs.BEJK(theta=3.6, sigma=3.79)
CASES = {
    "Melitz": (MELITZ, None),
    "Melitz, lognormal": (MELITZ, fs.Lognormal(sd=0.5)),
    "EK": (EK, None),
    "BEJK": (BEJK, None),
}


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, str]:
    wall, cpu = time.perf_counter(), time.process_time()
    result = function(*arguments, **options)
    return result, f"{time.perf_counter() - wall:8.1f}{time.process_time() - cpu:8.1f}"


def solve(world: fs.World, name: str, **options: Any) -> Any:
    model, distribution = CASES[name]
    return fs.solve_on_firms(world, model, shocks=CUT, distribution=distribution, **options)


def on_firms(world: fs.World) -> None:
    print("Largest gap from the closed forms (quadrature for the lognormal), in points")
    print(f"{'':20}{'draws':>12}{'wall s':>8}{'CPU s':>8}{'wage':>9}{'welfare':>9}  verdict")
    for name in CASES:
        solve(world, name, draws=100_000)  # compiles
        for draws in (10**5, 10**6, 10**7):
            solved, seconds = timed(solve, world, name, draws=draws)
            cells = solved.reconciliation
            gaps = (
                100
                * (cells["simulated"] - cells["analytic"]).abs().groupby(cells["quantity"]).max()
            )
            print(
                f"{name:20}{draws:12,}{seconds}{gaps['wage']:9.4f}{gaps['welfare']:9.4f}  "
                f"{'passed' if solved.passed else 'FAILED'}"
            )


def coverage(world: fs.World, seeds: int = 40, draws: int = 100_000) -> None:
    print(
        f"Wages and welfare over {seeds} seeds of {draws:,} draws; z is error over standard error"
    )
    print(f"{'':20}{'|z| < 2.04':>12}{'rms z':>8}{'rms of mean z':>15}{'failed runs':>13}")
    for name in CASES:
        runs = [solve(world, name, draws=draws, seed=seed) for seed in range(seeds)]
        z = np.array([r.reconciliation.query("quantity in ['wage', 'welfare']")["z"] for r in runs])
        print(
            f"{name:20}{np.mean(abs(z) < 2.04):12.1%}{np.sqrt(np.mean(z**2)):8.2f}"
            f"{np.sqrt(np.mean(z.mean(axis=0) ** 2)):15.2f}{sum(not r.passed for r in runs):13}"
        )
    print(f"With no bias and sound errors: 95%, 1.03, {seeds**-0.5:.2f} and about 0.")


def main() -> None:
    world = fs.load_dataset("manufacturing2017")
    if "--coverage" in sys.argv:
        coverage(world)
    else:
        on_firms(world)


if __name__ == "__main__":
    main()

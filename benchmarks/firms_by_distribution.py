"""The time to draw Melitz and EKK firms under each distribution, over the Pareto's.

    python benchmarks/firms_by_distribution.py [DRAWS]

The target is that lognormal Melitz firms take at most three times as long as Pareto ones. Times are
CPU seconds on one thread for all of `simulate`, tables of the distribution included, and the best
of a few rounds in which the distributions take turns.
"""

import sys
import time
from dataclasses import replace

import numpy as np
from worlds import gravity_world

import firmsim as fs

COUNTRIES = 30
ROUNDS = 3
MOST_SLOWDOWN = 3
MELITZ = fs.Melitz(theta=4.753, sigma=3.8)
EKK = fs.EKK(theta_tilde=2.46, lambda_=0.91, sigma_alpha=1.69, sigma_eta=0.34, rho=-0.65)
DISTRIBUTIONS = {
    "closed form": None,
    "lognormal": fs.Lognormal(sd=0.5),
    "bounded": fs.BoundedPareto(upper=8),
    "sample": fs.Sample(np.random.default_rng(1).lognormal(0, 0.5, 10_000)),
}


def slowdowns(label: str, model: fs.Melitz | fs.EKK, draws: int, **options: object) -> list[float]:
    world = gravity_world(COUNTRIES)
    equilibria = [
        fs.solve(world, replace(model, distribution=each)) for each in DISTRIBUTIONS.values()
    ]
    fs.simulate(equilibria[0], draws=1_000, **options)  # compile, or load from the cache
    best = np.full(len(equilibria), np.inf)
    for _ in range(ROUNDS):
        for number, equilibrium in enumerate(equilibria):
            start = time.process_time()
            fs.simulate(equilibrium, draws=draws, threads=1, **options)
            best[number] = min(best[number], time.process_time() - start)
    ratios = list(best[1:] / best[0])
    columns = "".join(f"{each:>10.2f}x" for each in ratios)
    print(f"{label:<22}{draws:>14,}{best[0] / draws * 1e9:>11.1f}{columns}", flush=True)
    return ratios


def main(draws: int) -> None:
    others = "".join(f"{name:>11}" for name in list(DISTRIBUTIONS)[1:])
    print(f"{f'{COUNTRIES} countries':<22}{'draws':>14}{'Pareto, ns':>11}{others}")
    home = gravity_world(COUNTRIES).countries[0]
    lognormal = slowdowns("Melitz", MELITZ, draws)[0]
    slowdowns("Melitz, independent", MELITZ, draws // 4, sampling="independent")
    slowdowns("Melitz, with moments", MELITZ, draws // 40, home=home)
    slowdowns("EKK", EKK, draws // 40)
    verdict = "met" if lognormal <= MOST_SLOWDOWN else "MISSED"
    print(
        f"Lognormal Melitz takes {lognormal:.2f} times as long. At most {MOST_SLOWDOWN}: {verdict}."
    )


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if len(sys.argv) > 1 else 400_000_000)

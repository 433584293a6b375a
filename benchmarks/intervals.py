"""How often 95% intervals cover, and a correct run fails, over many seeds.

Needs manufacturing2017. Arguments: the number of seeds, and of draws.
"""

import sys

import pandas as pd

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
}


def main(seeds: int = 200, draws: int = 200_000) -> None:
    world = fs.load_dataset("manufacturing2017")
    print(f"{seeds} seeds of {draws:,} draws. Coverage of tested cells, %")
    print("model               trade shares  by quantity  thin shares  failed runs")
    for name, model in MODELS.items():
        eq, tallies, failed = fs.solve(world, model), [], 0
        for seed in range(seeds):
            sim = fs.simulate(eq, draws=draws, seed=seed)
            cells, failed = sim.reconciliation, failed + (not sim.passed)
            covered = 100.0 * (cells["z"].abs() < 1.96)
            tallies.append(covered.groupby([cells["test"], cells["quantity"]]).mean())
        rates = pd.concat(tallies, axis=1).mean(axis=1)
        tested, thin = rates["tested"], rates.get(("thin", "trade_share"), float("nan"))
        print(
            f"{name:<20}{tested['trade_share']:>12.1f}{tested.min():>8.1f}-{tested.max():.1f}"
            f"{thin:>13.1f}{failed:>13}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Plant censuses: whether BEJK's intervals cover, and how the time grows with the plants.

python benchmarks/census.py [REPLICATIONS]
"""

import sys
import time
from pathlib import Path

import numpy as np

import firmsim as fs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.whole_firms import bejk_census

FLOWS = np.array([[80.0, 6, 3, 1], [5, 40, 4, 1], [4, 3, 20, 2], [1, 1, 2, 9]])  # [market, source]
TRUTH = np.array([6.0, 3.0])  # θ and σ


def coverage(replications: int) -> None:
    """About 4,500 plants, whose workers are counted with a log error of 0.3."""
    world = fs.World(
        countries=tuple("ABCD"), sectors=("all",), flows=FLOWS[None], tariffs=0 * FLOWS[None]
    )
    rows = []
    for replication in range(replications):
        rng = np.random.default_rng([7, replication])
        census = bejk_census(*TRUTH, FLOWS, 0, 0.3, 5_000, rng)
        census["employment"] *= rng.lognormal(0, 0.3, len(census))
        estimate = fs.estimate_bejk(world, census, home="A", draws=20_000, seed=replication)
        rows.append(estimate.estimates[["estimate", "std_error"]].to_numpy().T)
    estimates, errors = np.moveaxis(rows, 1, 0)
    covered = np.mean(np.abs(estimates - TRUTH) < 1.96 * errors, axis=0)
    for k, name in enumerate(("theta", "sigma")):
        print(
            f"{name}: true {TRUTH[k]:.2f}  mean {estimates[:, k].mean():.2f}  "
            f"sd {estimates[:, k].std():.3f}  mean se {errors[:, k].mean():.3f}  "
            f"cover {covered[k]:.0%}"
        )


def speed() -> None:
    for goods, industries in ((25_000, 1), (250_000, 1), (250_000, 20)):
        census = bejk_census(*TRUTH, FLOWS, 0, 0.3, goods, np.random.default_rng(7))
        census["industry"] = 10 + census.index % industries
        started = time.process_time()
        fs.observed_moments(census, home="A")
        seconds = time.process_time() - started
        print(f"{len(census):,} plants, {industries} industries: {seconds:.2f} CPU s")


if __name__ == "__main__":
    coverage(int(sys.argv[1]) if sys.argv[1:] else 40)
    speed()

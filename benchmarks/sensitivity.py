"""A sensitivity run of 100 points on 10 regions and 10 sectors with input links."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

import firmsim as fs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.random_worlds import linked

GRID = {"theta": np.linspace(6, 10, 10), "sigma": np.linspace(4.5, 6.5, 10)}
SHOCKS = [fs.Tariff(0.5), fs.FixedCost(0.5)]
NESTED = {
    "production": fs.Production(top=0.6, inputs=0, factors=1.3, specific=["f2"]),
    "demand": fs.StoneGeary(subsistence=0.3, saving=0.2),
}
CASES = [
    ("fixed entry", "fixed", {"threads": 1}),
    ("free entry", "free", {"threads": 1}),
    ("free entry, CES, Stone-Geary", "free", {"threads": 1, **NESTED}),
    ("the same on every core's thread", "free", NESTED),
    ("the same on local workers", "free", {"scheduler": "local", **NESTED}),
]


def main():
    warnings.simplefilter("ignore", fs.FirmsimWarning)
    world = linked(1, countries=10, sectors=10, factors=3)
    print(f"{'100 points, 10 regions, 10 sectors':36}{'solved':>7}{'wall s':>8}{'own CPU s':>11}")
    for name, entry, options in CASES:
        model = fs.Melitz(theta=8, sigma=5.5, entry=entry)
        wall, cpu = time.perf_counter(), time.process_time()
        result = fs.sensitivity(world, model, shocks=SHOCKS, grid=GRID, **options)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(f"{name:36}{result.counts['solved']:7}{wall:8.1f}{cpu:11.1f}")
    print("The target is 30 s.")


if __name__ == "__main__":
    main()

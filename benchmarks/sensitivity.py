"""Sensitivity runs of 100 points on 10 regions and 10 sectors with input links.

A point at which free entry closes industries costs many smooth ones, so the table counts
the points with a caveat. Rows of 1993 data need nafta1993 in the cache.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import firmsim as fs
from firmsim.validator.checks import DataAbsent, dataset

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from support.random_worlds import linked  # noqa: E402

GRID = {"theta": np.linspace(6, 10, 10), "sigma": np.linspace(4.5, 6.5, 10)}
FREE, FIXED = (fs.Melitz(theta=8, sigma=5.5, entry=entry) for entry in ("free", "fixed"))
NESTED = {
    "production": fs.Production(top=0.6, inputs=0, factors=1.3, specific=["f2"]),
    "demand": fs.StoneGeary(subsistence=0.3, saving=0.2),
}


def real_cases() -> Iterator[tuple[Any, ...]]:
    try:
        world = dataset("nafta1993")
    except DataAbsent:
        return
    groups = {
        key: ROOT / f"configs/groups/zhai_{name}.csv"
        for key, name in (("countries", "regions"), ("sectors", "sectors"))
    }
    world = fs.aggregate(world, **groups, other_countries="Rest", other_sectors="Services")
    merged = {"Trade and transport": "Services", "Other manufacturing": "Materials"}
    world = fs.aggregate(world, countries={"South Africa": "Rest"}, sectors=merged)
    assert world.flows.shape == (10, 10, 10)
    competitive = dict.fromkeys(("Agriculture", "Energy", "Services"), fs.Armington(sigma=5.5))
    yield "1993, fixed entry", world, dict.fromkeys(world.sectors, FIXED) | competitive, {}
    one = dict.fromkeys(world.sectors, fs.Armington(sigma=5.5)) | {"Materials": FREE}
    yield "1993, free entry in one sector", world, one, {}


def random_cases() -> Iterator[tuple[Any, ...]]:
    world = linked(1, countries=10, sectors=10, factors=3)
    yield "random, fixed entry", world, FIXED, {}
    yield "random, free entry", world, FREE, {}
    yield "random, free entry, CES, Stone-Geary", world, FREE, NESTED
    yield "  on a thread for each core", world, FREE, NESTED | {"threads": None}
    yield (
        "  on a worker for each core",
        world,
        FREE,
        NESTED | {"threads": None, "scheduler": "local"},
    )


def main() -> None:
    warnings.simplefilter("ignore", fs.FirmsimWarning)
    print("Tariffs are halved; theta and sigma vary. One thread unless stated. Target: 30 s.")
    print(f"{'':38}{'solved':>7}{'caveats':>8}{'wall s':>8}{'own CPU s':>10}")
    for name, world, model, options in (*real_cases(), *random_cases()):
        wall, cpu = time.perf_counter(), time.process_time()
        options = {"shocks": fs.Tariff(0.5), "grid": GRID, "threads": 1} | options
        points = fs.sensitivity(world, model, **options).sensitivity_points
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        messages = points["message"][points["status"] == "solved"]
        print(
            f"{name:38}{len(messages):7}{(messages != '').sum():8}{wall:8.1f}{cpu:10.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()

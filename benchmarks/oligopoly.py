"""Calibrating an oligopoly and solving it for a tariff, and how that scales. Needs FIRMSIM_DATA.

    python benchmarks/oligopoly.py [PATTERN ...]

Each run has a process of its own, and one world. It includes the verdict, the tables, and the
second calibration and solution under monopolistic conduct. It runs on Linux and macOS.
"""

import fnmatch
import subprocess
import sys
import time

from memory import peak_megabytes
from worlds import gravity_world

import firmsim as fs

# The countries of a generated world, or None for manufacturing2017, and the products.
RUNS = {
    "manufacturing2017, 500 products": (None, 500),
    "manufacturing2017, 125 products": (None, 125),
    "manufacturing2017, 2000 products": (None, 2000),
    "15 countries, 500 products": (15, 500),
    "30 countries, 500 products": (30, 500),
    "60 countries, 500 products": (60, 500),
}


def measure(name: str) -> None:
    countries, products = RUNS[name]
    world = fs.load_dataset("manufacturing2017") if countries is None else gravity_world(countries)
    largest = world.countries[world.spending[0].argmax()]
    tariff = fs.Tariff(value=0.25, importer="USA" if countries is None else largest)
    small = fs.Oligopoly(theta=4.4, sigma=5, products=20)
    fs.simulate(fs.solve(gravity_world(2), small))  # compile, or load from the cache

    model = fs.Oligopoly(theta=4.4, sigma=5, products=products, sellers_per_product=300)
    started = time.perf_counter()
    cpu_started = time.process_time()
    simulation = fs.simulate(fs.solve(world, model, shocks=tariff), threads=2)
    seconds = time.perf_counter() - started
    cpu_seconds = time.process_time() - cpu_started

    shares = simulation.reconciliation.query("quantity == 'data_share'")
    share_gap = (shares["simulated"] - shares["analytic"]).abs().max()
    accounts = simulation.clearing
    imbalance = accounts.eval("exports + net_fees + deficit - imports") / accounts["exports"]
    print(
        f"{name:<34}{seconds:>8.1f}{cpu_seconds:>8.1f}{peak_megabytes():>7.0f}{share_gap:>11.1e}"
        f"{imbalance.abs().max():>19.3%}{simulation.passed!s:>8}"
    )


def main() -> None:
    if sys.argv[1:2] == ["--one"]:
        measure(sys.argv[2])
        return
    print(f"{'':<34} seconds   CPU s     MB  share gap  imbalance/exports  passed", flush=True)
    for name in RUNS:
        if any(fnmatch.fnmatch(name, pattern) for pattern in sys.argv[1:] or ["*"]):
            subprocess.run([sys.executable, __file__, "--one", name], check=True)


if __name__ == "__main__":
    main()

"""EK and BEJK under a distribution, beside the Fréchet's closed forms and fast kernel.

python benchmarks/any_goods.py solve          nafta1993, with its 20 traded sectors lognormal
python benchmarks/any_goods.py draw [GOODS]   CPU seconds of `simulate` on one thread
python benchmarks/any_goods.py errors [SEEDS] coverage of standard errors, and false alarms
"""

import sys
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

import firmsim as fs

BEJK = fs.BEJK(theta=3.6, sigma=3.79)
DISTRIBUTIONS = {
    "lognormal": fs.Lognormal(),
    "wide lognormal": fs.Lognormal(sd=1.2),
    "pareto": fs.Pareto(),
    "bounded": fs.BoundedPareto(upper=3),
    "sample": fs.Sample(np.random.default_rng(0).lognormal(0, 0.4, 2_000)),
}


def gravity_world(countries: int) -> fs.World:
    """Balanced, with four fifths bought at home and shares over several orders."""
    rng = np.random.default_rng(countries)
    size = rng.lognormal(0, 1, countries)
    flows = np.outer(size, size) * rng.lognormal(0, 2, (countries, countries))
    flows = np.sqrt(flows * flows.T)
    np.fill_diagonal(flows, 0)
    np.fill_diagonal(flows, 4 * flows.sum(axis=1))
    names = tuple(f"C{i}" for i in range(countries))
    return fs.World(countries=names, sectors=("all",), flows=flows[None], tariffs=0 * flows[None])


def solve() -> None:
    world = fs.load_dataset("nafta1993")
    shock = fs.Tariff(file=fs.load_table("nafta1993", "nafta_tariffs"))
    abroad = world.flows * ~np.eye(len(world.countries), dtype=bool)
    traded = [name for name, flows in zip(world.sectors, abroad, strict=True) if flows.any()]
    fs.solve(gravity_world(3), replace(BEJK, distribution=fs.Lognormal()))  # loads the kernel
    cases = {
        "Fréchet, closed forms": {},
        "lognormal, sd given": {"distribution": "lognormal", "sd": 0.3},
        "lognormal, sd matched": {"distribution": "lognormal"},
    }
    print(f"{'CPU seconds':<24}{'solve':>8}{'ratio':>8}{'channels':>10}")
    reference = None
    for name, keys in cases.items():
        models = fs.sector_models(world, kind="ek", theta=5, sectors=dict.fromkeys(traded, keys))
        started = time.process_time()
        equilibrium = fs.solve(world, models, shocks=shock, deficits="remove")
        solving = time.process_time() - started
        assert len(equilibrium.welfare)
        channels = time.process_time() - started - solving
        reference = reference or solving
        print(f"{name:<24}{solving:>8.2f}{solving / reference:>8.1f}{channels:>10.2f}")


def draw(goods: int = 4_000_000) -> None:
    print(f"{'CPU seconds':<24}{'Fréchet':>10}{'lognormal':>10}{'ratio':>8}")
    for countries in (10, 30, 69):
        for model in (fs.EK(theta=3.6, sigma=3.79), BEJK):
            seconds = []
            for distribution in (None, fs.Lognormal(sd=0.4)):
                chosen = replace(model, distribution=distribution)
                equilibrium = fs.solve(gravity_world(countries), chosen)
                if countries == 10:
                    fs.simulate(equilibrium, draws=1_000, threads=1)  # loads the kernel
                started = time.process_time()
                fs.simulate(equilibrium, draws=goods, threads=1)
                seconds.append(time.process_time() - started)
            name = f"{model.kind}, {countries} countries"
            print(
                f"{name:<24}{seconds[0]:>10.2f}{seconds[1]:>10.2f}{seconds[1] / seconds[0]:>8.1f}"
            )


def errors(seeds: int = 100) -> None:
    """The interval is Student's at 95%, over the tested cells that have a spread."""
    critical = stdtrit(31, 0.975)
    print(f"{'':<16}{'covered':>8}{'least':>8}{'tested':>8}{'failed runs':>13}")
    for name, distribution in DISTRIBUTIONS.items():
        model = replace(BEJK, distribution=distribution)
        equilibrium = fs.solve(gravity_world(8), model, shocks=fs.Iceberg(0.9))
        runs = [fs.simulate(equilibrium, draws=100_000, seed=k, threads=1) for k in range(seeds)]
        cells = pd.concat([run.reconciliation for run in runs])
        tested = cells[cells["test"].isin(["tested", "failed"]) & (cells["std_error"] > 0)]
        covered = tested["z"].abs() < critical
        least = covered.groupby(tested["quantity"]).mean()
        failed = sum(not run.passed for run in runs)
        print(
            f"{name:<16}{covered.mean():>8.1%}{least.min():>8.1%}{len(tested) / len(cells):>8.0%}"
            f"{failed:>6} of {seeds}   (least: {least.idxmin()})"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", fs.FirmsimWarning)
    job = {"solve": solve, "draw": draw, "errors": errors}[sys.argv[1]]
    job(*(int(float(word)) for word in sys.argv[2:]))

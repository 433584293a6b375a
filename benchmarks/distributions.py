"""`solve` by quadrature beside the closed forms: nafta1993 with 17 fixed-entry Melitz sectors.

python benchmarks/distributions.py
"""

import time
import warnings
from typing import Any

import firmsim as fs

# Profits are a larger share of sales under the lognormal, and must fit inside value added.
MELITZ = {"kind": "melitz", "theta": 9.3, "sigma": 7, "entry": "fixed"}
CASES = {
    "Pareto, closed forms": {},
    "Pareto, true minimum": {"distribution": "pareto"},
    "lognormal": {"distribution": "lognormal"},
}


def seconds(world: fs.World, keys: dict[str, Any], shock: fs.Tariff) -> tuple[float, float]:
    """CPU time to calibrate and solve both equilibria, and then for the welfare channels."""
    manufactures = [name for name in world.sectors if name in MANUFACTURES]
    models = fs.sector_models(world, kind="ek", sectors=dict.fromkeys(manufactures, MELITZ | keys))
    started = time.process_time()
    equilibrium = fs.solve(world, models, shocks=shock, deficits="remove")
    solved = time.process_time()
    assert len(equilibrium.welfare)
    return solved - started, time.process_time() - solved


MANUFACTURES = (
    "Food", "Textile", "Wood", "Paper", "Chemicals", "Plastic", "Minerals", "Basic metals",
    "Metal products", "Machinery n.e.c", "Office", "Electrical", "Communication", "Medical", "Auto",
    "Other Transport", "Other",
)  # fmt: skip


def main() -> None:
    warnings.simplefilter("ignore", fs.FirmsimWarning)
    world = fs.load_dataset("nafta1993")
    shock = fs.Tariff(file=fs.load_table("nafta1993", "nafta_tariffs"))
    fs.solve(world, fs.EK(theta=4))  # imports are not solving
    print(f"{'CPU seconds':<24}{'solve':>8}{'ratio':>8}{'channels':>10}")
    reference = None
    for name, keys in CASES.items():
        solving, splitting = seconds(world, keys, shock)
        reference = reference or solving
        print(f"{name:<24}{solving:>8.2f}{solving / reference:>8.1f}{splitting:>10.2f}")


if __name__ == "__main__":
    main()

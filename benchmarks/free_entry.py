"""Free entry: its time beside fixed entry's and release 1's, and its verdicts on random worlds.

python benchmarks/free_entry.py [closures] [nafta] [large] [worlds]    # all by default
"""

import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from commits import RELEASE_1, ROOT, check_out, run_under

import firmsim as fs

sys.path.insert(0, str(ROOT / "tests"))
from support.goods_sectors import NAFTA_MANUFACTURES
from support.random_worlds import linked, symmetric

KINDS_OF_REFUSAL = ("baseline is unstable", "becomes unstable", "jumps", "exceed value added")


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    """Its result or its refusal, and the CPU time."""
    start = time.process_time()
    try:
        outcome = job()
    except fs.ConvergenceError as error:
        outcome = error
    return outcome, time.process_time() - start


def closures() -> None:
    print("25 by 25, Krugman  iceberg  fixed s  free s  ratio  Newton  closed  complementarity")
    for seed, factor in enumerate((0.6, 0.6, 0.6, 0.6, 0.8, 0.3)):
        solve = partial(fs.solve, symmetric(seed), shocks=fs.Iceberg(factor))
        with_fixed_entry = partial(solve, fs.Krugman(sigma=6, entry="fixed"))
        fixed = min(timed(with_fixed_entry)[1] for _ in range(3))
        eq, free = timed(partial(solve, fs.Krugman(sigma=6)))
        row = eq.convergence.iloc[-1]
        print(
            f"seed {seed:<13}{factor:>8}{fixed:>9.3f}{free:>8.3f}{free / fixed:>7.1f}"
            f"{row.iterations:>8}{row.closed_industries:>8}{row.entry:>17.0e}"
        )


def nafta_once() -> None:
    world = fs.load_dataset("nafta1993")
    cuts = fs.Tariff(file=fs.load_table("nafta1993", "nafta_tariffs"))
    melitz = {"kind": "melitz", "theta": 6.2, "sigma": 5}
    models = fs.sector_models(world, kind="ek", sectors=dict.fromkeys(NAFTA_MANUFACTURES, melitz))
    outcome, seconds = timed(partial(fs.solve, world, models, shocks=cuts, deficits="remove"))
    print(seconds, "refused" if isinstance(outcome, Exception) else "solved")


def nafta() -> None:
    with tempfile.TemporaryDirectory() as folder:
        trees = {"release 1": check_out(RELEASE_1, Path(folder)), "now": ROOT}
        runs = {name: run_under(tree, Path(__file__), "nafta_once") for name, tree in trees.items()}
    seconds = {name: float(run.split()[0]) for name, run in runs.items()}
    for name, run in runs.items():
        print(
            f"nafta1993, 17 free-entry sectors, {name}: {run.split()[1]} in {seconds[name]:.2f} s"
        )
    print(f"ratio {seconds['now'] / seconds['release 1']:.3f}")


def large() -> None:
    world = linked(0, 140, 57)
    for entry in ("fixed", "free"):
        model = fs.Melitz(theta=6, sigma=5, entry=entry)
        outcome, seconds = timed(partial(fs.solve, world, model, shocks=fs.Iceberg(0.99)))
        verdict = outcome if isinstance(outcome, Exception) else "solved"
        print(f"140 by 57 with inputs, {entry} entry, {seconds:.1f} s: {verdict}")


def worlds(count: int = 200) -> None:
    """`check_case` raises an error at any result that is unstable, or remedy that fails."""
    from support.linked_cases import check_case  # release 1 cannot import it

    verdicts: Counter[str] = Counter()
    remedies = 0
    for seed in range(count):
        message, followed = check_case(seed)
        verdicts[next((kind for kind in KINDS_OF_REFUSAL if kind in message), message[:40])] += 1
        remedies += followed
    print(f"{count} worlds: {dict(verdicts)}; all {remedies} remedies work")


def main() -> None:
    warnings.simplefilter("ignore", fs.FirmsimWarning)
    fs.solve(linked(0, 10, 10), fs.EK(theta=5), shocks=fs.Iceberg(0.9))  # imports are not solving
    parts = {part.__name__: part for part in (closures, nafta, large, worlds, nafta_once)}
    for name in sys.argv[1:] or ("closures", "nafta", "large", "worlds"):
        parts[name]()


if __name__ == "__main__":
    main()

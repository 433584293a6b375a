"""Saves the results of every engine, for same_bits.py to compare between two commits.

    python benchmarks/engines.py FOLDER [PATTERN ...]

It uses public names alone, so that it runs under any release. A case named `config-NAME` is a file
of configs/, and the others are calls that no config makes.
"""

import contextlib
import fnmatch
import io
import sys
import tomllib
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import firmsim as fs
from firmsim.cli import execute

CONFIGS = Path(fs.__file__).parents[1] / "configs"
SHOCKS = [fs.Iceberg(0.9), fs.Tariff(value=0.2, importer="A"), fs.Productivity(1.05, country="B")]
EKK_SHAPE = {"theta_tilde": 2.46, "lambda_": 0.91, "sigma_alpha": 1.69, "sigma_eta": 0.34}
MODELS = {
    "ek": fs.EK(theta=4),
    "bejk": fs.BEJK(theta=3.6, sigma=3.79),
    "melitz": fs.Melitz(theta=4.5, sigma=3.8),
    "melitz_fixed": fs.Melitz(theta=4.5, sigma=3.8, entry="fixed", fixed_costs="destination"),
    "ekk": fs.EKK(**EKK_SHAPE, rho=-0.65),
    "log_utility": fs.LogUtility(theta=4),
}
WITH_ANY_DISTRIBUTION = ("ek", "bejk", "melitz", "melitz_fixed")
DISTRIBUTIONS = {
    "own": None,
    "lognormal": fs.Lognormal(sd=0.4),
    "matched": fs.Lognormal(),
    "bounded": fs.BoundedPareto(upper=6),
    "sample": fs.Sample(np.random.default_rng(1).lognormal(0, 0.4, 500)),
}

Case = Callable[[Path], object]


def small_world(sectors: int = 1) -> fs.World:
    """Four countries with tariffs and deficits. Several sectors also buy each other's goods."""
    random = np.random.default_rng(sectors)
    flows = random.lognormal(0, 1, (sectors, 4, 4)) + 25 * np.eye(4)
    flows[0, 0, 3] = 0
    tariffs = random.uniform(0, 0.2, flows.shape) * (1 - np.eye(4))
    inputs = random.uniform(0.02, 0.08, (4, sectors, sectors)) if sectors > 1 else None
    labels = tuple(f"S{k}" for k in range(sectors))
    return fs.World(
        countries=tuple("ABCD"), sectors=labels, flows=flows, tariffs=tariffs, inputs=inputs
    )


def french_sellers() -> fs.Sellers:
    firms = np.array([20_000.0, 4_000, 2_500, 1_500, 900])
    return fs.Sellers(
        exporter="FR",
        markets=("FR", "BE", "DE", "US", "JP"),
        firms=firms,
        mean_sales=firms**0.4,
        sellers_ratio=np.array([0.95, 1.2, 1.3, 1.1, 1.4]),
        sales_ratio=np.array([0.9, 1.3, 1.2, 1.15, 1.5]),
    )


def french_firms() -> pd.DataFrame:
    run = fs.simulate(french_sellers(), MODELS["ekk"], draws=10_000)
    firms = run.firm_sample(8_000).query("scenario == 'baseline'")
    return firms[["firm", "importer", "sales"]]


def simulated(model: Any, sectors: int = 1, **options: Any) -> Any:
    equilibrium = fs.solve(small_world(sectors), model, shocks=SHOCKS, autarky=sectors == 1)
    return fs.simulate(equilibrium, home="A", **options)


def on_firms(kind: str, distribution: str) -> Any:
    return fs.solve_on_firms(
        small_world(),
        MODELS[kind],
        shocks=SHOCKS,
        distribution=DISTRIBUTIONS[distribution],
        autarky=distribution == "own",
        draws=20_000,
    )


def python_calls() -> Iterator[tuple[str, Callable[[], Any]]]:
    """Each call returns a result that can be saved."""
    firm_tables = {"draws": 20_000, "save_firms": True, "sample_firms": 200}
    for kind, model in MODELS.items():
        yield f"simulate-{kind}", partial(simulated, model, **firm_tables)
        yield f"simulate-plain-{kind}", partial(simulated, model, draws=5_000, sampling="plain")
    yield "simulate-std_error", partial(simulated, MODELS["bejk"], std_error=0.0005)
    mixed = {"S0": MODELS["bejk"], "S1": MODELS["melitz_fixed"], "S2": fs.Krugman(sigma=6)}
    yield "simulate-sectors", partial(simulated, mixed, sectors=3, **firm_tables)
    for kind in ("melitz", "ekk"):
        call = partial(fs.simulate, french_sellers(), MODELS[kind], **firm_tables)
        yield f"simulate-sellers-{kind}", call
    yield (
        "simulate-observed",
        lambda: fs.simulate(french_sellers(), MODELS["ekk"], draws=5_000, observed=french_firms()),
    )

    finite = {"population": "finite", "draws": 500, "replications": 8, "save_firms": True}
    yield "finite-sectors", partial(simulated, mixed, sectors=3, **finite)
    for kind in WITH_ANY_DISTRIBUTION:
        yield f"finite-{kind}", partial(simulated, MODELS[kind], **finite)
        for distribution in DISTRIBUTIONS:
            yield f"on_firms-{kind}-{distribution}", partial(on_firms, kind, distribution)

    melitz = MODELS["melitz"]
    kinds = ("armington", "krugman", "ek", "bejk", "melitz", "log_utility")
    yield (
        "policy-compare",
        partial(fs.compare_models, small_world(), melitz, shocks=SHOCKS, kinds=kinds),
    )
    yield "policy-costs", partial(fs.calibrate_costs, small_world(), melitz, zero_flows=1e-6)
    yield "estimate-ekk-table", lambda: fs.ekk_moment_table(french_firms(), home="FR")
    held = {"theta_tilde": 2.46, "lambda": 0.91}
    fit = partial(fs.estimate_ekk, home="FR", fixed=held, starts=1, bootstrap=0)
    yield "estimate-ekk-quadrature", lambda: fit(french_firms())
    yield "estimate-ekk-draws", lambda: fit(french_firms(), draws=20_000)


def run_config(config: Path, folder: Path) -> None:
    keys = tomllib.loads(config.read_text(encoding="utf-8"))
    command = "solve"
    if "estimate" in keys:
        command = "estimate"
    elif "simulation" in keys:
        command = "run"
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        status = execute([command, str(config), f"--out={folder}", "--no-report", "--threads=1"])
    if status != 0:
        raise RuntimeError(f"{config.name} ended with status {status}")


def save_call(call: Callable[[], Any], folder: Path) -> None:
    call().save(folder, report=False)


def cases() -> dict[str, Case]:
    calls = {name: partial(save_call, call) for name, call in python_calls()}
    configs = sorted(CONFIGS.glob("*.toml"))
    return calls | {f"config-{config.stem}": partial(run_config, config) for config in configs}


def save_results(folder: Path, patterns: list[str]) -> None:
    """A case that is refused leaves its error as its result."""
    warnings.simplefilter("ignore", fs.FirmsimWarning)
    for name, case in cases().items():
        if any(fnmatch.fnmatch(name, pattern) for pattern in patterns):
            try:
                case(folder / name)
            except fs.FirmsimError as error:
                (folder / name).mkdir(parents=True, exist_ok=True)
                (folder / name / "refused.txt").write_text(str(error), encoding="utf-8")


if __name__ == "__main__":
    save_results(Path(sys.argv[1]), sys.argv[2:] or ["*"])

"""Bootstrap draws, in parallel, with the same result on any number of threads or workers."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from firmsim.arguments import whole_number
from firmsim.errors import ConvergenceError, InputError
from firmsim.estimation.core.remarks import Remarks
from firmsim.runtime.display import progress
from firmsim.runtime.parallel import ordered_map

# One draw's estimates from that draw's own generator. Picklable, for a cluster.
DrawEstimator = Callable[[np.random.Generator], Mapping[str, float]]

_BOOTSTRAP_KEY = 1_000_003  # keeps draws apart from an estimator's own streams


def stream(seed: int, *key: int) -> np.random.Generator:
    """An independent generator for each key."""
    entropy = whole_number("seed", seed, least=0)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))


def require_draws(bootstrap: object) -> int:
    """Check `bootstrap` before a long fit, not after."""
    draws = whole_number("bootstrap", bootstrap, least=0)
    if draws == 1:
        raise InputError("One bootstrap draw has no spread. Give 0 for none, or many, such as 100.")
    return draws


def warn_of_idle_seed(seed: int, draws: int, remarks: Remarks) -> None:
    """For a method in which only the bootstrap is random, and whose default seed is 1."""
    if whole_number("seed", seed, least=0) != 1 and not draws:
        remarks.warn("seed was not used: nothing is drawn unless bootstrap is set.")


def run_bootstrap(
    estimate_draw: DrawEstimator,
    draws: int,
    *,
    seed: int,
    remarks: Remarks,
    threads: int | None = None,
    scheduler: Any = None,
) -> pd.DataFrame:
    """One row for each draw that converged. Failed draws are counted and reported."""
    draws = require_draws(draws)
    if draws == 0:
        return pd.DataFrame()
    attempt = partial(_attempt, estimate_draw, whole_number("seed", seed, least=0))
    rows = []
    failures = []
    with progress("Bootstrap", draws) as advance:
        for row in ordered_map(attempt, range(draws), threads=threads, scheduler=scheduler):
            if isinstance(row, str):
                failures.append(row)
            else:
                rows.append(row)
            advance(1)
    if failures:
        count = f"{len(failures)} of {draws} bootstrap draws failed"
        if len(rows) <= max(1, draws / 2):
            raise ConvergenceError(f"{count}, so the estimate is fragile. The first: {failures[0]}")
        remarks.drop("bootstrap draws", len(failures), "did not converge")
        remarks.warn(f"{count}, so the standard errors may be too small. The first: {failures[0]}")
    return pd.DataFrame(rows)


def _attempt(estimate_draw: DrawEstimator, seed: int, draw: int) -> dict[str, float] | str:
    """One draw's estimates, or the reason why it failed."""
    try:
        return dict(estimate_draw(stream(seed, _BOOTSTRAP_KEY, draw)))
    except ConvergenceError as error:
        return str(error)

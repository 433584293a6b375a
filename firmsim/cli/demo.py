"""`firmsim demo`: two runs on built-in data."""

from pathlib import Path
from typing import Any

from firmsim.cli.output import show
from firmsim.cli.running import carry_out
from firmsim.config.document import build_config
from firmsim.config.jobs import RUN
from firmsim.runtime.files import expanded
from firmsim.storage.folder import require_writable
from firmsim.storage.saving import REPORT

FRENCH_FOLDER = "ekk-france"

# Bernard, Eaton, Jensen and Kortum's parameters, on invented countries.
WORLD = {
    "data": {"dataset": "synthetic"},
    "model": {"kind": "bejk", "theta": 3.6, "sigma": 3.79},
    "simulation": {"draws": 250_000, "seed": 1, "home": "Fir"},
    "shock": [{"instrument": "iceberg", "factor": 0.9}],
}
# Eaton, Kortum and Kramarz's estimates and counts of French firms.
FRANCE = {
    "data": {"dataset": "france1986"},
    "model": {
        "kind": "ekk",
        "theta_tilde": 2.46,
        "lambda": 0.91,
        "sigma_alpha": 1.69,
        "sigma_eta": 0.34,
        "rho": -0.65,
    },
    "simulation": {"draws": 250_000, "seed": 1, "home": "FR"},
}


def run_demo(out: Path) -> int:
    out = expanded(out)
    for folder in (out, out / FRENCH_FOLDER):
        require_writable(folder, [*RUN.files, REPORT])
    first = _part("1. Trade costs fall by 10% among twelve synthetic countries", WORLD, out)
    second = _part("\n2. French firms in 1986, in EKK's model", FRANCE, out / FRENCH_FOLDER)
    return max(first, second)


def _part(heading: str, keys: dict[str, Any], out: Path) -> int:
    show(heading + "\n")
    return carry_out(RUN, build_config(keys, folder=Path.cwd(), source="the demo"), out)

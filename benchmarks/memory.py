"""CPU time and peak memory of large runs, each in a process of its own. Needs manufacturing2017.

    python benchmarks/memory.py [PATTERN ...]

It runs on Linux and macOS, whose `resource` module gives the peak.
"""

import fnmatch
import resource
import subprocess
import sys
import tempfile
import time

import pyarrow.parquet as pq

import firmsim as fs

BEJK, MELITZ = fs.BEJK(theta=3.6, sigma=3.79), fs.Melitz(theta=4.753, sigma=3.8)
EKK = fs.EKK(theta_tilde=2.46, lambda_=0.91, sigma_alpha=1.69, sigma_eta=0.34, rho=-0.65)
# The model, whether there is a shock, and the options of simulate.
RUNS = {
    "BEJK, 1e6 goods": (BEJK, False, {"draws": 1e6}),
    "BEJK, 2e7 goods": (BEJK, False, {"draws": 2e7}),
    "BEJK, 1.2e7 goods, USA's moments, a shock": (BEJK, True, {"draws": 1.2e7, "home": "USA"}),
    "BEJK, 6e7 goods, USA's moments, a shock": (BEJK, True, {"draws": 6e7, "home": "USA"}),
    "Melitz, 1e9 firms": (MELITZ, False, {"draws": 1e9}),
    "EKK, 3e7 firms, USA's moments, a shock": (EKK, True, {"draws": 3e7, "home": "USA"}),
    "BEJK, saving firms": (BEJK, False, {"draws": 340_000, "save_firms": True}),
    "BEJK, 1e9 goods": (BEJK, False, {"draws": 1e9}),
}


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 2**20 if sys.platform == "darwin" else peak / 2**10


def measure(name: str) -> None:
    model, shocked, options = RUNS[name]
    start = time.process_time()
    shocks = [fs.Iceberg(0.9)] if shocked else []
    eq = fs.solve(fs.load_dataset("manufacturing2017"), model, shocks=shocks)
    sim = fs.simulate(eq, threads=2, **options)
    if options.get("save_firms"):
        with tempfile.TemporaryDirectory() as folder:
            saved = sim.save(folder, report=False) / "firms.parquet"
            name += f", {pq.read_metadata(saved).num_rows:,} rows"
    seconds = time.process_time() - start
    error = sim.error_by_draws["max_error"].iloc[-1]
    z = sim.reconciliation.query("test != 'thin'")["z"].std()
    print(f"{name:<44}{seconds:>8.1f}{peak_megabytes():>8.0f}{error:>12.1e}{z:>9.2f}  {sim.passed}")


def main(patterns: list[str]) -> None:
    print(f"{'':<44}   CPU s      MB worst share  sd of z  passed", flush=True)
    for name in RUNS:
        if any(fnmatch.fnmatch(name, pattern) for pattern in patterns):
            subprocess.run([sys.executable, __file__, "--alone", name], check=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--alone"]:
        measure(sys.argv[2])
    else:
        main(sys.argv[1:] or ["*"])

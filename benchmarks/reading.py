"""Time and memory to read a CSV of flows, and how soon data past the limits are refused.

Each file is read in a fresh process. Memory is that process's peak, imports included.
"""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

COUNTRIES = 200

# On Linux ru_maxrss starts at the parent's peak, so the kernel's own mark is read instead.
_READER = """
import json, pathlib, re, resource, sys, time
from firmsim import InputError, read_world

def peak():
    status = pathlib.Path("/proc/self/status")
    if status.exists():
        return int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

before, wall, cpu = peak(), time.perf_counter(), time.process_time()
try:
    total = float(read_world(sys.argv[1]).flows.sum())
except InputError as error:
    total = str(error)
print(json.dumps([time.perf_counter() - wall, time.process_time() - cpu, before, peak(), total]))
"""


def flows(sectors: int, countries: int = COUNTRIES) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    sector, importer, exporter = np.indices((sectors, countries, countries)).reshape(3, -1)
    names = [f"C{at:03}" for at in range(countries)]
    return pd.DataFrame(
        {
            "exporter": pd.Categorical.from_codes(exporter, names),
            "importer": pd.Categorical.from_codes(importer, names),
            "sector": sector,
            "value": rng.lognormal(8, 3, sector.size).round(3),
            "tariff": rng.uniform(0, 0.2, sector.size).round(4) * (exporter != importer),
        }
    )


def measure(label: str, path: Path, rows: int, expected: float | str) -> None:
    command = [sys.executable, "-c", _READER, str(path)]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    wall, cpu, before, peak, result = json.loads(run.stdout)
    refused = isinstance(expected, str)
    if not (expected in str(result) if refused else np.isclose(result, expected, rtol=1e-12)):
        raise SystemExit(f"{label}: expected {expected}, but got {result}")
    per_row = "" if refused else f"{cpu / rows * 1e6:>12.2f}{(peak - before) / rows:>12.0f}"
    print(f"{label:<34}{rows:>14,}{wall:>8.2f}{cpu:>8.2f}{peak / 1e6:>9.0f}{per_row}", flush=True)


def main() -> None:
    print(
        f"{'file':<34}{'rows':>14}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}"
        f"{'CPU µs/row':>12}{'bytes/row':>12}"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "flows.csv"
        for sectors in (12, 25, 50, 100):
            table = flows(sectors)
            table.to_csv(path, index=False)
            measure(f"200 countries, {sectors} sectors", path, len(table), table["value"].sum())
        table = flows(50)
        table.to_csv(path, index=False, sep=";", decimal=",")
        measure("50 sectors, decimal commas", path, len(table), table["value"].sum())
        table = flows(1, countries=2_100)
        table.to_csv(path, index=False)
        measure("refused: 2,100 regions", path, len(table), "regions")
        block = gzip.compress(b"USA,CHN,1\n" * 10**6)
        path.write_bytes(gzip.compress(b"exporter,importer,value\n") + block * 1_000)
        measure("refused: gzip of 10 GB", path, 10**9, "limit")


if __name__ == "__main__":
    main()

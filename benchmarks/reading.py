"""Time and memory to read a CSV of flows, and how soon data past the limits are refused.

Also BACI's layout, with up to 10 million six-digit rows summed to 20 sectors, whose memory must be
flat and under 1 GB. `--sums` runs that part alone.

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
import pyarrow as pa
import pyarrow.csv

COUNTRIES = 200
PRODUCTS = 5_000
SECTORS = 20
MOST_BYTES = 10**9

# On Linux ru_maxrss starts at the parent's peak, so the kernel's own mark is read instead.
_READER = """
import json, pathlib, re, resource, sys, time
from firmsim import InputError, read_world
from firmsim.runtime.display import command_line

def peak():
    status = pathlib.Path("/proc/self/status")
    if status.exists():
        return int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

before, wall, cpu = peak(), time.perf_counter(), time.process_time()
try:
    with command_line():  # which shows progress
        total = float(read_world(sys.argv[1], **json.loads(sys.argv[2])).flows.sum())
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


def write_products(path: Path, rows: int) -> float:
    """Distinct rows in BACI's layout, in no order, and their total. Each country sells at home."""
    rng = np.random.default_rng(2)
    cells = rng.choice(COUNTRIES * COUNTRIES * PRODUCTS, rows, replace=False)
    exporter, importer, product = np.unravel_index(cells, (COUNTRIES, COUNTRIES, PRODUCTS))
    value = (rng.lognormal(3, 2, rows) * np.where(exporter == importer, 500, 1)).round(3)
    columns = {
        "t": np.full(rows, 2020),
        "i": exporter,
        "j": importer,
        "k": pa.array(product_codes()).take(product),
        "v": value,
        "q": rng.lognormal(2, 2, rows).round(3),
    }
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))
    return float(value.sum())


def product_codes() -> list[str]:
    return [f"{10_000 + 190 * at:06}" for at in range(PRODUCTS)]


def measure(label: str, path: Path, rows: int, expected: float | str, **options: object) -> float:
    """Print one line, and return the peak memory in bytes."""
    command = [sys.executable, "-c", _READER, str(path), json.dumps(options)]
    run = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
    wall, cpu, before, peak, result = json.loads(run.stdout)
    refused = isinstance(expected, str)
    if not (expected in str(result) if refused else np.isclose(result, expected, rtol=1e-12)):
        raise SystemExit(f"{label}: expected {expected}, but got {result}")
    per_row = "" if refused else f"{cpu / rows * 1e6:>12.2f}{(peak - before) / rows:>12.0f}"
    print(f"{label:<34}{rows:>14,}{wall:>8.2f}{cpu:>8.2f}{peak / 1e6:>9.0f}{per_row}", flush=True)
    return float(peak)


def measure_sums(folder: Path) -> None:
    path = folder / "baci.csv"
    sectors = folder / "sectors.csv"
    groups = [f"S{at * SECTORS // PRODUCTS}" for at in range(PRODUCTS)]
    pd.DataFrame({"product": product_codes(), "sector": groups}).to_csv(sectors, index=False)
    for rows in (2_500_000, 5_000_000, 10_000_000):
        total = write_products(path, rows)
        label = f"{PRODUCTS:,} products to {SECTORS} sectors"
        if measure(label, path, rows, total, sum_to=str(sectors)) > MOST_BYTES:
            raise SystemExit(f"{label}: the peak memory is over 1 GB")


def main() -> None:
    print(
        f"{'file':<34}{'rows':>14}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}"
        f"{'CPU µs/row':>12}{'bytes/row':>12}"
    )
    with tempfile.TemporaryDirectory() as folder:
        measure_sums(Path(folder))
        if "--sums" in sys.argv:
            return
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

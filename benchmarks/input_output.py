"""Time and memory to read a world input-output table, and GTAP's data at their full size.

    python benchmarks/input_output.py [--small]

A CSV the size of the OECD's (81 countries and 45 industries) must be read in under 15 s and 1.5 GB,
and ten times the cells in ten times that. `--small` leaves the large one out: it needs 1.5 GB of
disk. Each file is read in a fresh process, whose time and peak memory include the imports.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.har_files import invented_gtap, write_gtap

INDUSTRIES = 45
FINAL_USES = ("HFCE", "NPISH", "GGFC", "GFCF", "INVNT", "DPABR")
MOST_SECONDS = 15
MOST_BYTES = 1.5e9

# On Linux ru_maxrss starts at the parent's peak, so the kernel's own mark is read instead.
_READER = """
import json, pathlib, re, resource, sys, time
import firmsim

world = getattr(firmsim, sys.argv[1])(sys.argv[2])
status = pathlib.Path("/proc/self/status")
if status.exists():
    peak = int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) * 1024
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([time.process_time(), peak, world.flows.sum()]))
"""


class Cost(NamedTuple):
    wall: float
    cpu: float
    peak: float


def write_table(path: Path, countries: int, *, german: bool = False) -> float:
    """The OECD's 2023 layout, with no zero cell and some falling inventories. Returns all sales."""
    rng = np.random.default_rng(1)
    names = [f"C{at:03}" for at in range(countries)]
    industries = [f"{name}_S{at:02}" for name in names for at in range(INDUSTRIES)]
    final_uses = [f"{name}_{use}" for name in names for use in FINAL_USES]
    buyer = np.concatenate([np.arange(countries).repeat(each) for each in (INDUSTRIES, 6)])
    weight = np.concatenate([np.ones(len(industries)), np.tile([20, 1, 8, 10, 0, 1], countries)])
    is_inventory = weight == 0
    between = ";" if german else ","

    def line(label: str, values: np.ndarray) -> str:
        cells = pa.array(values.round(4)).cast(pa.string())
        text = pc.binary_join(pa.ListArray.from_arrays([0, len(cells)], cells), between)[0].as_py()
        return f"{label}{between}{text.replace('.', ',') if german else text}\n"

    output = []
    bought = np.zeros(len(industries))
    with path.open("w", encoding="utf-8") as file:
        file.write(between.join(["V1", *industries, *final_uses, "OUT"]) + "\n")
        for row, label in enumerate(industries):
            size = np.where(buyer == row // INDUSTRIES, 4 * countries, 1)
            sales = rng.uniform(1, 9, len(buyer)) * size * weight
            sales[is_inventory] = rng.normal(0, 60, countries)
            output.append(sales.sum())
            bought += sales[: len(industries)]
            file.write(line(label, np.append(sales, output[-1])))
        rest = np.zeros(len(final_uses) + 1)
        file.write(line("VA", np.append(output - bought, rest)))
        file.write(line("OUT", np.append(output, rest)))
    return float(sum(output))


def measure(label: str, reader: str, path: Path, sales: float) -> Cost:
    started = time.perf_counter()
    command = [sys.executable, "-c", _READER, reader, str(path)]
    run = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
    wall = time.perf_counter() - started
    cpu, peak, found = json.loads(run.stdout)
    if not np.isclose(found, sales, rtol=1e-3):  # what the rule for inventories may add
        raise SystemExit(f"{label}: expected sales of {sales}, but got {found}")
    size = path.stat().st_size
    print(f"{label:<44}{size / 1e6:>9.0f}{wall:>8.1f}{cpu:>8.1f}{peak / 1e6:>9.0f}", flush=True)
    return Cost(wall, cpu, peak)


def measure_table(label: str, folder: Path, countries: int, *, german: bool = False) -> Cost:
    path = folder / "table.csv"
    return measure(label, "read_input_output", path, write_table(path, countries, german=german))


def require_within(cost: Cost, times: int) -> None:
    if cost.wall > times * MOST_SECONDS or cost.peak > times * MOST_BYTES:
        raise SystemExit(f"Over {times * MOST_SECONDS} s or {times * MOST_BYTES / 1e9:g} GB")


def measure_gtap(folder: Path, regions: int = 160, goods: int = 65) -> None:
    data = invented_gtap(regions=regions, goods=goods)
    sets = {"REG": [f"r{at}" for at in range(regions)], "COMM": [f"g{at}" for at in range(goods)]}
    sales = data["MAKB"].sum() + data["VCIF"].sum() - data["VXSB"].sum()
    path = write_gtap(folder, data, sets=sets, most=8000)
    measure(f"GTAP, {regions} regions and {goods} sectors", "read_gtap", path, sales)


def main() -> None:
    print(f"{'file':<44}{'MB':>9}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measure_gtap(folder)
        small = measure_table("81 countries and 45 industries", folder, 81)
        measure_table("The same with decimal commas", folder, 81, german=True)
        if "--small" not in sys.argv:
            large = measure_table("256 countries: ten times the cells", folder, 256)
            print(
                f"Ten times the cells take {large.cpu / small.cpu:.1f} times the CPU time, and "
                f"{large.peak / small.peak:.1f} times the memory."
            )
            require_within(large, times=10)
    require_within(small, times=1)


if __name__ == "__main__":
    main()

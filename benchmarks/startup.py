"""How long `firmsim demo` takes, reports included: with empty caches, then with full ones."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

WARM_RUNS = 5


def timed(arguments: list[str], environment: dict[str, str]) -> tuple[float, float]:
    """The wall and CPU seconds of one command."""
    before, start = os.times(), time.perf_counter()
    command = [sys.executable, "-m", "firmsim", *arguments]
    subprocess.run(command, env=environment, check=True, capture_output=True)
    wall, after = time.perf_counter() - start, os.times()
    return wall, sum(after[2:4]) - sum(before[2:4])


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        caches = {"NUMBA_CACHE_DIR": str(folder / "numba"), "MPLCONFIGDIR": str(folder / "mpl")}
        environment = os.environ | caches
        demo = ["demo", "--out", str(folder / "demo")]
        cases = [("cold demo", demo, 1), ("warm demo", demo, WARM_RUNS), ("--help", ["--help"], 3)]
        print(f"{'':12}{'runs':>5}{'median wall s':>15}{'worst wall s':>14}{'median CPU s':>14}")
        for name, arguments, runs in cases:
            walls, cpus = zip(*(timed(arguments, environment) for _ in range(runs)), strict=True)
            wall, cpu = statistics.median(walls), statistics.median(cpus)
            print(f"{name:12}{runs:5}{wall:15.2f}{max(walls):14.2f}{cpu:14.2f}")


if __name__ == "__main__":
    main()

"""The kernels compiled for other x86 instruction sets: vector code, speed and agreement.

Each set runs in a process of its own. One that this processor lacks is left out.
"""

import importlib
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
from worlds import gravity_world

import firmsim as fs

# The processor to compile for, and the feature without which its code cannot run.
SETS = {
    "AVX2": ("haswell", "avx2"),
    "AVX-512": ("skylake-avx512", "avx512vl"),
    "AVX2, Zen 3": ("znver3", "sse4a"),
    "SSE4.2, no FMA": ("nehalem", "sse4.2"),
}
MODELS = {
    "bejk": fs.BEJK(theta=3.6, sigma=3.79),
    "melitz": fs.Melitz(theta=4.753, sigma=3.8),
    "ekk": fs.EKK(theta_tilde=2.46, lambda_=0.91, sigma_alpha=1.69, sigma_eta=0.34, rho=-0.65),
}
HOT = {
    "frechet": ("_exponentials", "_sizes", "_floors"),
    "melitz": ("_draw",),
    "shocks": ("_draw_shocks",),
    "ekk": ("_clear_hurdles", "_reach_consumers"),
}


def vector_share() -> float:
    """The lowest share, over the hot loops, of floating-point arithmetic on whole registers."""
    shares = []
    for module, names in HOT.items():
        for name in names:
            stage = getattr(importlib.import_module(f"firmsim.kernels.{module}"), name)
            code = stage.inspect_asm(stage.signatures[0])
            kinds = re.findall(
                r"^\s+v?(?:add|sub|mul|div|sqrt|fn?m\w+?)([ps])d\s", code, re.MULTILINE
            )
            shares.append(kinds.count("p") / len(kinds))
    return min(shares)


def measure(out: str) -> None:
    results, times = [], []
    for model in MODELS.values():
        eq = fs.solve(gravity_world(30), model)
        results.append(fs.simulate(eq).reconciliation["simulated"].to_numpy())
        start = time.perf_counter()
        fs.simulate(eq, draws=5_000_000, threads=1)
        times.append((time.perf_counter() - start) * 200)
    np.savez(out, results=np.concatenate(results), times=times, vector=vector_share())


def main() -> None:
    features, first = llvm.get_host_cpu_features(), None
    print("instructions     vector  ns a draw (BEJK, Melitz, EKK)  largest relative difference")
    for name, (processor, needs) in SETS.items():
        if not features.get(needs):
            print(f"{name:<17}not on this processor")
            continue
        with tempfile.TemporaryDirectory() as folder:
            target = {
                "NUMBA_CPU_NAME": processor,
                "NUMBA_CPU_FEATURES": "",
                "NUMBA_CACHE_DIR": folder,
            }
            out = Path(folder) / "run.npz"
            subprocess.run([sys.executable, __file__, out], env=os.environ | target, check=True)
            run = dict(np.load(out))
        first = run["results"] if first is None else first
        gap = np.nanmax(abs(run["results"] - first) / np.maximum(abs(first), 1e-300))
        times = "".join(f"{each:>10.0f}" for each in run["times"])
        print(f"{name:<17}{run['vector']:>6.0%}{times}{gap:>20.1e}", flush=True)


if __name__ == "__main__":
    measure(sys.argv[1]) if len(sys.argv) > 1 else main()

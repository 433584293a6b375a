"""Whether the working tree gives an earlier commit's results to the bit, from every engine.

    python benchmarks/same_bits.py [--commit HEAD] [--keep FOLDER] [PATTERN ...]

Run it after any change that should change no result. Bits depend on the processor, so the
reference is made here and is not stored. `--keep` saves it for the next comparison.
"""

import argparse
import fnmatch
import json
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from commits import ROOT, check_out, run_under

ENGINES = Path(__file__).with_name("engines.py")
# The other keys of run.json hold times, paths and versions.
RECORDED = ("kind", "title", "settings", "convergence", "verdict", "notes", "columns", "summary")
SECONDS = re.compile(r"\d+\.\d+ s\b")
PATH = re.compile(r"\"[^\"]*/configs/")


def recorded(folder: Path) -> dict[str, Any]:
    text = (folder / "run.json").read_text(encoding="utf-8")
    record = json.loads(PATH.sub('"', SECONDS.sub("", text)))
    return {key: record.get(key) for key in RECORDED}


def differences(before: Path, after: Path) -> Iterator[str]:
    """The files, and the keys of run.json, in which two results differ."""
    names = {path.name for folder in (before, after) for path in folder.glob("[!.]*")}
    for name in sorted(names):
        if not (before / name).exists() or not (after / name).exists():
            yield f"{name} (only one has it)"
        elif name == "run.json":
            old = recorded(before)
            new = recorded(after)
            yield from (f"run.json: {key}" for key in RECORDED if old[key] != new[key])
        elif name.endswith(".parquet"):
            if not pd.read_parquet(before / name).equals(pd.read_parquet(after / name)):
                yield name
        elif (before / name).read_bytes() != (after / name).read_bytes():
            yield name


def compare(reference: Path, ours: Path, patterns: list[str]) -> int:
    """Print each case that differs, and return how many do."""
    names = [case.name for case in sorted(reference.iterdir())]
    names = [name for name in names if any(fnmatch.fnmatch(name, each) for each in patterns)]
    differing = 0
    for name in names:
        if found := list(differences(reference / name, ours / name)):
            print(f"{name}: {', '.join(found)}")
            differing += 1
    print(f"{len(names) - differing} of {len(names)} cases are the same to the bit.")
    return differing


def run() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patterns", nargs="*", default=["*"], help="such as 'simulate-*'")
    parser.add_argument("--commit", default="HEAD")
    parser.add_argument("--keep", type=Path, help="a folder for the commit's results")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        reference = given.keep or scratch / "reference"
        if not reference.exists():
            tree = check_out(given.commit, scratch / "tree")
            run_under(tree, ENGINES, reference, *given.patterns)
        run_under(ROOT, ENGINES, scratch / "ours", *given.patterns)
        return 1 if compare(reference, scratch / "ours", given.patterns) else 0


if __name__ == "__main__":
    sys.exit(run())

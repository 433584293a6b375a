"""Batches are worked out on demand, however many a run has."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
from support.populations import MODELS, random_world

import firmsim as fs
from firmsim.runtime import display


@pytest.mark.parametrize("seed", range(40))
def test_batches_match_edges_listed_by_numpy(seed):
    from firmsim.firms.continuum.batches import Batches

    rng = np.random.default_rng(seed)
    grain = int(rng.choice([1, 6, 60]))
    count = int(rng.choice([1, 2, 7, 128]))
    draws = int(rng.integers(count * grain, 5 * count * grain))
    edges = np.arange(count + 1) * (draws // grain) // count * grain
    edges[-1] = draws
    batches = Batches(draws, count, grain)
    assert list(batches) == list(zip(edges[:-1], edges[1:], np.diff(edges) / draws, strict=True))
    assert batches.sizes() == Counter(np.diff(edges).tolist())
    assert batches[-1].stop == draws


class Shown(Exception):
    pass


@pytest.mark.parametrize("kind", ["bejk", "melitz"])
def test_a_trillion_draws_show_progress_without_listing_their_batches(kind, monkeypatch):
    lines = []

    def stop_after_the_first_batch(text):
        lines.append(text)
        if len(lines) == 3:  # one for the run, one for the sector and one for the batch
            raise Shown(text)

    eq = fs.solve(random_world(4), MODELS[kind])
    fs.simulate(eq, draws=2_000)  # compiles
    monkeypatch.setattr(display, "QUIET_SECONDS", 0)
    monkeypatch.setattr(display, "LOG_SECONDS", 0)
    monkeypatch.setattr(display, "say", stop_after_the_first_batch)
    tracemalloc.start()
    try:
        with display.command_line(), pytest.raises(Shown, match="Drawing firms: 0%"):
            fs.simulate(eq, draws=1e12, threads=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5e6  # there are at least 470,000 batches, of 100 bytes or more each

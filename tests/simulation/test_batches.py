"""Batches are worked out on demand, however many a run has."""

import tracemalloc
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support.populations import MODELS, population, random_world

import firmsim as fs
from firmsim.firms.continuum.batches import Batches
from firmsim.runtime import display


def random_batches(seed):
    rng = np.random.default_rng(seed)
    first, longest = sorted(2 ** rng.integers(2, 9, 2).tolist()[k] for k in range(2))
    near_an_edge = 32 * first * int(rng.integers(1, 40)) + int(rng.integers(-2, 35))
    return Batches(near_an_edge, first, longest)


@pytest.mark.parametrize("seed", range(40))
def test_batches_hold_each_draw_once(seed):
    batches = random_batches(seed)
    numbers = np.concatenate([np.arange(batch.start, batch.stop) for batch in batches])
    scramble, position = np.divmod(numbers, 2**35)
    assert sorted(position * 32 + scramble) == list(range(batches.draws))
    sizes = [batch.size for batch in batches]
    assert 0 < min(sizes) <= max(sizes) <= batches.longest + 1
    assert batches.sizes() == Counter(sizes)
    assert [batches.draws_before(k + 1) for k in range(len(batches))] == np.cumsum(sizes).tolist()


@pytest.mark.parametrize("seed", range(40))
def test_a_longer_run_starts_with_the_whole_rounds_of_a_shorter_one(seed):
    batches = random_batches(seed)
    whole = replace(batches, draws=batches.draws_in_whole_rounds)
    longer = replace(batches, draws=3 * whole.draws + 7)
    assert batches.draws <= whole.draws == whole.draws_in_whole_rounds
    assert list(longer)[: len(whole)] == list(whole)


@pytest.mark.parametrize("draws", [1_000, 131_105, 700_001])
def test_each_source_draws_its_own_sequence_without_gaps_or_repeats(draws):
    firms = population(fs.solve(random_world(40), MODELS["melitz"]))
    spans = np.array([firms.spans(batch) for batch in firms.batches(draws) if batch.scramble == 0])
    assert (spans[0, :, 0] == 0).all()
    assert (spans[1:, :, 0] == spans[:-1, :, 1]).all()
    assert (spans[..., 1] > spans[..., 0]).all()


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
    assert peak < 20e6  # a list of the 470,000 batches or more would take over 47 MB

"""Small one-sector worlds for equilibria on firms."""

import numpy as np

import firmsim as fs

MELITZ, EK, BEJK = fs.Melitz(theta=4.5, sigma=3.8), fs.EK(theta=4), fs.BEJK(theta=3.6, sigma=3.79)


def small_world(*, tariffs=True, shut=False, sellers=None):
    """Four countries with deficits. If `shut`, A and D do not trade."""
    flows = np.array([[60, 6, 3, 0.2], [8, 40, 2, 1], [2, 3, 25, 0.5], [0.3, 0.6, 1, 12.0]])
    if shut:
        flows[0, 3] = flows[3, 0] = 0
    rates = np.array([[0, 5, 10, 0], [20, 0, 5, 10], [0, 15, 0, 5], [10, 10, 30, 0]]) / 100
    return fs.World(
        countries=tuple("ABCD"),
        sectors=("all",),
        flows=flows[None],
        tariffs=rates[None] * tariffs,
        sellers=None if sellers is None else np.asarray(sellers, float)[None],
    )


def matrix(table, column):
    """A column of a table of links, as [market, source]."""
    return table.pivot(index="importer", columns="exporter", values=column).to_numpy()


def twins(home, foreign, own_inputs=0.0, **tables):
    """Two like countries and sectors m and f. Only m uses inputs, and only its own goods."""
    flows = np.array([[[home, foreign], [foreign, home]]] * 2, dtype=float)
    if own_inputs:
        tables["inputs"] = np.zeros((2, 2, 2))
        tables["inputs"][:, 0, 0] = own_inputs
    return fs.World(
        countries=("a", "b"), sectors=("m", "f"), flows=flows, tariffs=0 * flows, **tables
    )

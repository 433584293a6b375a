"""Alvarez and Lucas's iteration, as an independent solver for Dekle, Eaton and Kortum's model."""

from collections.abc import Iterator

import numpy as np

import firmsim as fs
from firmsim.arrays import Floats
from firmsim.data.datasets.examples import synthetic_world
from firmsim.validator.checks import Check

SOURCE = "The algorithm in Kortum's 2012 lectures, run here"
THETA = 8.28
BETA = 0.312  # value added over output in manufactures
ALPHA = 0.188  # manufactures over final demand
CUT = 0.9


def iterate(flows: Floats, income: Floats) -> tuple[Floats, Floats]:
    """Changes in wages and manufacturing prices: a contraction inside a tatonnement."""
    identity = np.eye(len(income))
    shares = flows / flows.sum(axis=1, keepdims=True)  # [market, source]
    shocked_shares = shares * np.where(identity == 1, 1, CUT**-THETA)
    wage = np.ones(len(income))
    price = np.ones(len(income))
    for _ in range(10_000):
        for _ in range(100):  # prices, given wages
            unit_cost = wage**BETA * price ** (1 - BETA)
            pull = shocked_shares * unit_cost**-THETA
            price = pull.sum(axis=1) ** (-1 / THETA)
        new_shares = (pull / pull.sum(axis=1, keepdims=True)).T  # [source, market]

        # Each market spends its final demand, and 1 − β of its own sales, on manufactures.
        final_demand = ALPHA * wage * income
        sales = np.linalg.solve(identity - (1 - BETA) * new_shares, new_shares @ final_demand)
        excess = (BETA * sales - final_demand) / (wage * income)  # demand for labour
        if np.abs(excess).max() < 1e-13:
            return wage, price
        wage = wage * (1 + 0.5 * excess)
    raise fs.ConvergenceError("The Alvarez-Lucas iteration did not converge.")


def checks() -> Iterator[Check]:
    trade = synthetic_world()
    goods = trade.flows[0]
    income = BETA * goods.sum(axis=0) / ALPHA
    flows = np.array([goods, np.diag((1 - ALPHA) * income)])
    inputs = np.zeros((len(income), 2, 2))
    inputs[:, 0, 0] = 1 - BETA
    world = fs.World(
        countries=trade.countries,
        sectors=("manufactures", "services"),
        flows=flows,
        tariffs=0 * flows,
        inputs=inputs,
    )
    ours = fs.solve(world, fs.EK(theta=THETA), shocks=fs.Iceberg(CUT)).countries
    wage, price = iterate(goods, income)
    for column, theirs in (("wage", wage), ("welfare", (wage / price) ** ALPHA)):
        i = int(np.argmax(np.abs(ours[column] - theirs)))
        result = f"A 10% cut in trade costs: {column}, in the country that differs most"
        yield Check(
            result, published=theirs[i], ours=ours[column][i], tolerance=1e-9, source=SOURCE
        )

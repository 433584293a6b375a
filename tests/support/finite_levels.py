"""One finite world in levels, written apart from the solver: one sector, and labour alone.

Matrices are [market, source]. Baseline wages and the continuum's baseline price indices are 1.
"""

import numpy as np
from scipy.optimize import root
from scipy.special import gamma, softmax


def _solved(gaps, start):
    found = root(gaps, start, method="lm", tol=1e-13)
    assert abs(found.fun).max() < 1e-9
    return found.x


class MelitzLevels:
    """Fixed costs are paid at the source. `sellers` are the baseline's expected counts."""

    def __init__(self, model, flows, tariffs, sellers):
        self.sigma, self.q = model.sigma, (model.sigma - 1) / model.theta
        self.tariffs = tariffs
        spending = (flows * (1 + tariffs)).sum(axis=1)
        # The last of N sellers has rank N, and sells (1 − q) of the mean.
        last_sales = (1 - self.q) * flows / sellers
        self.fixed = last_sales / self.sigma
        self.pull_at_rank_one = last_sales * (1 + tariffs) / spending[:, None] * sellers**self.q
        profits = flows.sum(axis=0) * self.q / self.sigma
        self.entry_cost = profits * model.free_entry
        self.labour = flows.sum(axis=0) - profits + self.entry_cost
        self.deficit = flows.sum(axis=1) - flows.sum(axis=0)

    def pulls(self, wage, iceberg, tariffs):
        cost = wage * iceberg * (1 + tariffs) / (1 + self.tariffs)
        return self.pull_at_rank_one * cost ** (1 - self.sigma)

    def total_size(self, ranks, entrants):
        sizes = [np.r_[0, np.cumsum(own**-self.q)] for own in ranks]
        return np.array([own[entrants[:, i]] for i, own in enumerate(sizes)]).T

    def solve(self, ranks, entrants, iceberg, tariffs, mass):
        """Wages, spending and price indices, if each source's first `entrants` sell."""
        total_size = self.total_size(ranks, entrants)

        def gaps(logs):
            wage, spending = np.exp(logs).reshape(2, -1)
            pull = self.pulls(wage, iceberg, tariffs) * total_size
            flows = pull / pull.sum(axis=1, keepdims=True) * spending[:, None] / (1 + tariffs)
            fixed = (entrants * self.fixed).sum(axis=0) + mass * self.entry_cost
            payroll = flows.sum(axis=0) * (1 - 1 / self.sigma) + wage * fixed
            income = flows.sum(axis=0) + (flows * tariffs).sum(axis=1) + self.deficit
            numeraire = wage @ self.labour / self.labour.sum() - 1
            return np.r_[payroll / (wage * self.labour) - 1, income / spending - 1, numeraire]

        wage, spending = np.exp(
            _solved(gaps, np.log([self.labour**0, self.labour]).ravel())
        ).reshape(2, -1)
        pull = self.pulls(wage, iceberg, tariffs) * total_size
        return wage, spending, pull.sum(axis=1) ** (1 / (1 - self.sigma))

    def profits(self, ranks, entrants, iceberg, tariffs, solution):
        """By source, after fixed costs and before the cost of entry."""
        wage, spending, price = solution
        sizes = self.total_size(ranks, entrants)
        shares = self.pulls(wage, iceberg, tariffs) * sizes * price[:, None] ** (self.sigma - 1)
        sales = shares * spending[:, None] / (1 + tariffs)
        return (sales / self.sigma - wage * entrants * self.fixed).sum(axis=0)

    def regrets(self, ranks, entrants, iceberg, tariffs, solution):
        """By source: the most that any firm could gain by another choice, over its fixed cost."""
        wage, spending, price = solution
        index = price[:, None] ** (1 - self.sigma)
        worst = []
        for i, own in enumerate(ranks):
            pull = self.pulls(wage, iceberg, tariffs)[:, [i]] * own**-self.q
            inside = np.arange(len(own)) < entrants[:, [i]]
            sales = pull / (index + pull * ~inside) * (spending / (1 + tariffs[:, i]))[:, None]
            profit = sales / self.sigma / (wage[i] * self.fixed[:, [i]]) - 1
            worst.append(max(np.where(inside, -profit, profit).max(), 0))
        return np.array(worst)


def ricardian_levels(model, flows, tariffs, ranks, iceberg, new_tariffs):
    """Wages, spending and price indices. `ranks` are [best or next, good, source].

    Buyers choose by a logit whose noise falls to nothing, which shares a good only at a tie.
    """
    theta, sigma = model.theta, model.sigma
    q = (sigma - 1) / theta
    cap = sigma / (sigma - 1) if model.kind == "bejk" else 1.0
    constant = gamma(1 - q)
    if cap > 1:
        constant = (1 + (sigma - 1) * cap**-theta / (1 + theta - sigma)) * gamma(2 - q)
    gross = flows * (1 + tariffs)
    link = (gross / gross.sum(axis=1, keepdims=True)) ** (-1 / theta) * constant ** (
        1 / (sigma - 1)
    )
    link = link * iceberg * (1 + new_tariffs) / (1 + tariffs)
    labour = flows.sum(axis=0) * (theta / (1 + theta) if cap > 1 else 1)
    deficit = flows.sum(axis=1) - flows.sum(axis=0)

    def markets(wage):
        best, following = (wage * link)[None, :, None] * ranks[:, None] ** (1 / theta)
        two = np.sort(np.concatenate([best, following], axis=2), axis=2)[..., :2]
        price = np.minimum(two[..., 1], cap * two[..., 0])  # [market, good]
        return best, two[..., 0], price, (price ** (1 - sigma)).mean(axis=1)

    def gaps(logs, noise):
        wage, spending = np.exp(logs).reshape(2, -1)
        best, lowest, price, index = markets(wage)
        spent = price ** (1 - sigma) * (spending / index / price.shape[1])[:, None]
        sales = (
            softmax(-np.log(best) / noise, axis=2) * spent[..., None] / (1 + new_tariffs[:, None])
        )
        payroll = (sales * (lowest / price)[..., None]).sum(axis=(0, 1))
        sold = sales.sum(axis=1)
        income = sold.sum(axis=0) + (sold * new_tariffs).sum(axis=1) + deficit
        numeraire = wage @ labour / labour.sum() - 1
        return np.r_[payroll / (wage * labour) - 1, income / spending - 1, numeraire]

    logs = np.log([labour**0, labour]).ravel()
    for noise in np.geomspace(0.1, 1e-5, 25):
        logs = _solved(lambda x, noise=noise: gaps(x, noise), logs)
    wage, spending = np.exp(logs).reshape(2, -1)
    return wage, spending, markets(wage)[3] ** (1 / (1 - sigma))

import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

from firmsim import ConvergenceError, FirmsimWarning, InputError
from firmsim.estimation.core.bootstrap import run_bootstrap
from firmsim.estimation.core.parameters import Parameter
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.core.smm import MomentProblem, moment_table, weighting_root

DRAWS = np.random.default_rng(1).standard_normal(4000)
EDGES = np.array([0.5, 1.0, 2.0, 3.0, 5.0])
NORMAL = [Parameter("mean", 1.0, 0.0), Parameter("spread", 1.0, 0.0)]
TRUTH = {"mean": 2.0, "spread": 1.5}


def shares_below(values):
    """Counts: a step function of both parameters."""
    return (values["mean"] + values["spread"] * DRAWS[:, None] < EDGES).mean(axis=0)


@pytest.mark.parametrize("start", [(0.3, 0.4), (6.0, 5.0), (0.2, 9.0), (1.0, 1.0)])
def test_counts_are_fitted_where_default_steps_stay_at_the_start(start):
    data = shares_below(TRUTH)
    naive = least_squares(lambda x: shares_below({"mean": x[0], "spread": x[1]}) - data, start)
    assert naive.success
    assert tuple(naive.x) == start
    fit = MomentProblem(shares_below, data, NORMAL).fit(dict(zip(TRUTH, start, strict=True)))
    assert fit.values == pytest.approx(TRUTH, rel=0.01)


def test_a_fixed_parameter_is_passed_on_and_not_estimated():
    fit = MomentProblem(shares_below, shares_below(TRUTH), NORMAL, fixed={"spread": 1.5}).fit()
    assert fit.values["spread"] == 1.5
    assert fit.free == pytest.approx({"mean": 2.0}, rel=0.01)


def test_trials_stay_in_range_and_an_unreachable_target_is_an_error():
    tried = []

    def simulate(values):
        tried.append(values["rho"])
        return np.array([values["rho"]])

    with pytest.raises(ConvergenceError, match=r"cannot reach.*rho runs towards 1"):
        MomentProblem(simulate, [1.4], [Parameter("rho", 0.0, -1.0, 1.0)]).fit()
    assert -1 < min(tried) <= max(tried) < 1


def test_several_starts_escape_a_local_minimum():
    def simulate(values):
        z = math.log(values["a"])
        return np.array([math.sin(6 * z), 0.2 * (z - math.pi / 6)])

    problem = MomentProblem(simulate, [0.0, 0.0], [Parameter("a", 1.0, 0.0)])
    assert problem.fit().loss > 1e-3
    assert problem.fit(starts=12).values["a"] == pytest.approx(math.exp(math.pi / 6), rel=1e-3)


@pytest.mark.parametrize(
    ("simulate", "message"),
    [
        (lambda v: np.array([1.0, 2.0]) * v["mean"] * v["spread"], "mean and spread can change"),
        (lambda v: np.array([1.0, 2.0]) * v["mean"], "spread is not identified"),
        (lambda v: np.array([1.0, 2.0]), "mean is not identified"),
        (lambda v: np.full(2, np.nan), "not finite"),
    ],
)
def test_an_unidentified_problem_is_not_an_estimate(simulate, message):
    with pytest.raises(ConvergenceError, match=message):
        MomentProblem(simulate, [3.0, 6.0], NORMAL).fit()


@pytest.mark.parametrize(
    ("fixed", "start", "message"),
    [
        ({"sprad": 1.0}, {}, "Did you mean 'spread'"),
        ({"spread": -1.0}, {}, "at least 0"),
        (TRUTH, {}, "Every parameter"),
        ({}, {"mean": 0.0}, "above 0"),
    ],
)
def test_bad_parameters_are_named(fixed, start, message):
    with pytest.raises(InputError, match=message):
        MomentProblem(shares_below, EDGES, NORMAL, fixed=fixed).fit(start)


def test_each_weighting_gives_its_generalised_least_squares_mean():
    covariance = np.array([[1.0, 0.6, 0.0], [0.6, 4.0, 0.5], [0.0, 0.5, 9.0]])
    data = np.array([1.0, 2.0, 4.0])
    matrices = {
        "identity": np.eye(3),
        "diagonal": np.diag(1 / np.diag(covariance)),
        "optimal": np.linalg.inv(covariance),
    }
    for choice, matrix in matrices.items():
        root = weighting_root(choice, covariance)
        problem = MomentProblem(lambda v: np.full(3, v["mean"]), data, NORMAL[:1], root=root)
        assert problem.fit().values["mean"] == pytest.approx(
            (matrix @ data).sum() / matrix.sum(), rel=1e-3
        )


def test_the_moment_table_fills_labels_that_do_not_apply():
    table = moment_table(pd.DataFrame({"moment": ["a"]}), np.array([1.0]), np.array([2.0]))
    assert table.iloc[0, :5].tolist() == ["a", "", "", 1.0, 2.0]


def _normal_draw(failing_share, rng):
    if rng.random() < failing_share:
        raise ConvergenceError("no luck")
    return {"x": rng.normal()}


def test_bootstrap_draws_do_not_depend_on_threads():
    one, three = (
        run_bootstrap(partial(_normal_draw, 0), 20, seed=4, remarks=Remarks(), threads=threads)
        for threads in (1, 3)
    )
    pd.testing.assert_frame_equal(one, three)
    assert one["x"].nunique() == 20


def test_failed_bootstrap_draws_are_reported():
    remarks = Remarks()
    with pytest.warns(FirmsimWarning, match=r"draws failed.*no luck"):
        draws = run_bootstrap(partial(_normal_draw, 0.2), 100, seed=1, remarks=remarks)
    assert remarks.dropped == [("bootstrap draws", 100 - len(draws), "did not converge")]
    with pytest.raises(ConvergenceError, match="fragile"):
        run_bootstrap(partial(_normal_draw, 0.9), 100, seed=1, remarks=Remarks())

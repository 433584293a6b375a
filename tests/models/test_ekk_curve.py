"""EKK under any distribution, against its closed forms and against integration over each firm."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import exprel, ndtr
from support.random_worlds import linked

import firmsim as fs
from firmsim.distributions.bounded_pareto import BoundedParetoShape
from firmsim.distributions.frechet import FrechetShape
from firmsim.distributions.lognormal import LognormalShape
from firmsim.distributions.pareto import EndlessPareto, EndlessParetoShape, ParetoShape
from firmsim.distributions.sample import InterpolatedShape
from firmsim.distributions.shocked import ShockedShape
from firmsim.equilibrium.solver.equations import evaluate
from firmsim.equilibrium.solver.jacobian import Jacobian

FRENCH = fs.EKK(theta_tilde=2.46, lambda_=0.91, sigma_alpha=1.69, sigma_eta=0.34, rho=-0.65)
SHOCKS = [fs.Iceberg(0.93), fs.Tariff(0.5, importer="c1"), fs.FixedCost(0.8)]
VALUES = np.random.default_rng(0).lognormal(0, 0.4, 40)
SHAPES = {
    "lognormal": LognormalShape(0.5),
    "pareto": ParetoShape(4.0),
    "frechet": FrechetShape(4.0),
    "bounded": BoundedParetoShape(3.0, 4.0, 0.2),
    "sample": InterpolatedShape(VALUES, np.ones(40)),
}


def gauss(edges, nodes=8):
    """Points and weights of panels with these edges, which are on the last axis."""
    x, w = np.polynomial.legendre.leggauss(nodes)
    half = np.diff(edges)[..., None] / 2
    shape = (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + half * (1 + x)).reshape(shape), (half * w).reshape(shape)


def firm_by_firm(model, shape, log_cutoff):
    """The model's own equations for each firm and entry shock, summed by brute force."""
    power, lam = model.sigma - 1, model.lambda_
    log_fraction, width = gauss(np.union1d(-np.geomspace(1e-13, 80, 200), shape.knots))
    log_phi = shape.log_productivity(log_fraction)[:, None]
    margin = power * (log_phi - log_cutoff)
    least = np.clip(-margin / model.sigma_eta, -10, 10)  # the least shock with which it sells
    h, dh = gauss(least + (12 - least) * np.linspace(0, 1, 16))
    firms = (width * np.exp(log_fraction))[:, None] * dh * np.exp(-(h**2) / 2) / np.sqrt(2 * np.pi)
    y = np.maximum(margin + model.sigma_eta * h, 0)
    alpha = np.exp(model.sigma_alpha * (model.rho * h + model.sigma_alpha * (1 - model.rho**2) / 2))
    luck = alpha / np.exp(model.sigma_eta * h)
    size = luck * np.exp(y + power * log_cutoff) * -np.expm1(-lam * y)
    marketing = luck * lam * y * exprel((1 - lam) * y)
    return [(firms * each).sum() for each in (1, size, marketing, np.exp(power * log_phi))]


@pytest.mark.parametrize(
    ("name", "lambda_"),
    [("lognormal", 1), ("lognormal", 4), ("pareto", 0.2), ("frechet", 0.91), ("bounded", 1),
     ("sample", 4)],
)  # fmt: skip
def test_the_curve_is_the_sum_over_firms_and_shocks(name, lambda_):
    model = replace(FRENCH, lambda_=lambda_)
    curve = model.curve(SHAPES[name])
    selling = np.array([0.99, 0.6, 0.02, 1e-5])
    cutoffs = curve.log_cutoff(selling)
    expected = np.array([firm_by_firm(model, SHAPES[name], x) for x in cutoffs]).T
    assert_allclose(expected[0], selling, rtol=1e-8)
    assert_allclose(curve.at(cutoffs), expected[:3], rtol=1e-8)
    average = np.log(expected[3] / selling) / (model.sigma - 1)
    assert_allclose(curve.log_average_productivity(cutoffs), average, atol=1e-8)


@pytest.mark.parametrize("sigma_eta", [0, 1e-5, 0.34])
@pytest.mark.parametrize("lambda_", [1e-7, 1 - 1e-9, 1, 30, 1e6])
def test_the_pareto_gives_kappa1_and_kappa2(lambda_, sigma_eta):
    model = replace(FRENCH, lambda_=lambda_, sigma_eta=sigma_eta)
    curve = model.curve(EndlessParetoShape(model.theta))
    cutoffs = np.array([-0.1, 0.3, 2.0, 9.0])
    found = curve.at(cutoffs)
    rank = np.exp(-model.theta * cutoffs)
    sales = found.size / np.exp((model.sigma - 1) * cutoffs)
    assert_allclose(found.selling, model.kappa2 * rank, rtol=1e-9)
    assert_allclose(sales, model.kappa1 * rank, rtol=1e-8)
    assert_allclose(found.access, (1 - model.q) * sales, rtol=1e-9)
    assert_allclose(curve.hazard(cutoffs, found), model.theta - model.sigma + 1, rtol=1e-4)
    assert_allclose(curve.shock_variance(cutoffs), model.shock_variance, rtol=1e-4)


@pytest.mark.parametrize("name", SHAPES)
def test_with_no_shocks_and_every_consumer_reached_it_is_melitz(name):
    model = replace(FRENCH, lambda_=1e9, sigma_alpha=0, sigma_eta=0)
    melitz = fs.Melitz(theta=4, sigma=model.sigma).curve(SHAPES[name])
    cutoffs = np.append(melitz.log_cutoff(np.array([0.99, 0.5, 1e-3])), [-9, np.inf])
    found = model.curve(SHAPES[name]).at(cutoffs)
    assert_allclose(found, melitz.at(cutoffs), rtol=1e-5, atol=1e-100)


@pytest.mark.parametrize(("sd", "shock"), [(0.5, 0.17), (0.01, 0.5), (1, 1e-4)])
def test_the_table_of_a_shocked_lognormal_is_the_wider_lognormal(sd, shock):
    scores = np.linspace(-9, 8, 500)
    found = ShockedShape(LognormalShape(sd), shock).log_fraction(scores * np.hypot(sd, shock))
    assert_allclose(np.exp(found), ndtr(-scores), rtol=5e-9)


def test_the_pareto_by_quadrature_gives_every_table_of_its_closed_forms():
    world = linked(3, inputs=0.3)
    closed = replace(FRENCH, theta=6, sigma=5, entry="free")
    expected = fs.solve(world, closed, shocks=SHOCKS)
    found = fs.solve(world, replace(closed, distribution=EndlessPareto()), shocks=SHOCKS)
    for table in ["countries", "flows", "industries", "margins", "welfare", "gains"]:
        pair = getattr(found, table), getattr(expected, table)
        pd.testing.assert_frame_equal(*pair, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    "distribution", [fs.Lognormal(), fs.BoundedPareto(upper=3), fs.Sample(VALUES)], ids=repr
)
def test_newtons_method_has_the_derivative_and_the_channels_add_up(distribution):
    model = replace(FRENCH, theta=6, sigma=5, distribution=distribution)
    eq = fs.solve(linked(0, inputs=0.3), model, shocks=SHOCKS)
    channels = eq.welfare.groupby("country").log_change.sum()
    assert_allclose(channels, np.log(eq.countries.welfare), atol=1e-7, rtol=0)
    problem, at = eq._point.problem, eq._point.unknowns
    step = np.random.default_rng(0).normal(0, 1e-6, at.shape)
    ahead, behind = (evaluate(problem, at + sign * step).residual for sign in (1, -1))
    dense = Jacobian(evaluate(problem, at)).dense()
    assert_allclose(dense @ step.ravel(), (ahead - behind).ravel() / 2, atol=1e-12)

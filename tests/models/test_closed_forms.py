import math

import pytest
from scipy import integrate, stats
from support.populations import FRENCH

import firmsim as fs
from firmsim.models.keys import build_model


def test_bejk_price_constant_and_profit_share_match_quadrature():
    model = fs.BEJK(theta=3.6, sigma=3.79)
    q, capped = model.q, model.highest_markup**-model.theta

    # The second-lowest rank is Gamma(2), and the lowest is a uniform fraction t of it.
    def over_t(function):
        return integrate.quad(function, 0, 1, points=[capped])[0]

    second = integrate.quad(lambda u: u ** (1 - q) * math.exp(-u), 0, math.inf)[0]
    sales = over_t(lambda t: min(1, t / capped) ** -q)
    cost = over_t(lambda t: min(1, t / capped) ** -q * max(t, capped) ** (1 / model.theta))
    assert model.price_constant == pytest.approx(second * sales, rel=1e-7)
    assert model.profit_share == pytest.approx(1 - cost / sales, rel=1e-7)


def test_ekk_kappas_match_quadrature():
    model = fs.EKK(**FRENCH)
    shape, normal = model.theta_tilde, stats.norm()
    reach = integrate.quad(lambda v: (1 - v ** (model.lambda_ / shape)) * v ** (-1 / shape), 0, 1)[
        0
    ]
    residual = math.exp(model.sigma_alpha**2 * (1 - model.rho**2) / 2)
    slope = model.rho * model.sigma_alpha + (shape - 1) * model.sigma_eta
    shocks = normal.expect(lambda h: math.exp(slope * h), lb=-12, ub=12) * residual
    assert model.kappa1 == pytest.approx(reach * shocks, rel=1e-7)
    kappa2 = normal.expect(lambda h: math.exp(shape * model.sigma_eta * h), lb=-12, ub=12)
    assert model.kappa2 == pytest.approx(kappa2, rel=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        fs.Armington(sigma=5),
        fs.Krugman(sigma=5, entry="fixed"),
        fs.EK(theta=4),
        fs.BEJK(theta=4, sigma=3),
        fs.Melitz(theta=4, sigma=3, fixed_costs="destination"),
        fs.EKK(**FRENCH),
    ],
)
def test_a_model_is_rebuilt_from_its_keys(model):
    assert build_model(model.to_dict()) == model


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"kind": "bejk", "theta": 2.0, "sigma": 3.0},
            "Raise theta above 2, or lower sigma below 3",
        ),
        ({"kind": "bejk", "theta": 4}, "lacks sigma"),
        ({"kind": "bejk", "thetta": 4, "sigma": 3}, "Did you mean 'theta'"),
        ({"kind": "meltiz"}, "Did you mean 'melitz'"),
        ({"theta": 4}, "no kind"),
        ({"kind": "ek", "theta": "4"}, "finite number"),
        ({"kind": "ek", "theta": math.nan}, "finite number"),
        ({"kind": "armington", "sigma": 1}, "above 1"),
        ({"kind": "melitz", "theta": 4, "sigma": 3, "entry": "fre"}, "Did you mean 'free'"),
        (fs.EKK(**FRENCH).to_dict() | {"theta_tilde": 2}, "exactly one"),
        (fs.EKK(**FRENCH).to_dict() | {"rho": 1.2}, "correlation"),
    ],
)
def test_bad_parameters_name_the_remedy(keys, message):
    with pytest.raises(fs.InputError, match=message):
        build_model(keys)

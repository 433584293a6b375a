"""Seeded worlds with input links, many near the edge of stability, and checks of their results."""

import warnings
from dataclasses import replace

import numpy as np
from support.random_worlds import labels
from support.remedies import following, part_of, remedies_in

import firmsim as fs
from firmsim.equilibrium.solver.equations import Entry, evaluate
from firmsim.equilibrium.solver.newton import Effort, newton


def linked_case(seed):
    """The arguments of `solve`: 2 to 5 countries, 2 to 4 sectors of any kind, and any shock."""
    rng = np.random.default_rng(seed)
    countries = int(rng.integers(2, 6))
    sectors = int(rng.integers(2, 5))
    flows = rng.lognormal(0, 0.4, (sectors, countries, countries))
    flows = (flows + flows.transpose(0, 2, 1)) * rng.uniform(0.9, 1.1, flows.shape) / 2
    at_home = countries * rng.uniform(0.5, 6) * rng.uniform(0.8, 1.2, flows.shape)
    flows += np.eye(countries) * at_home
    own = rng.uniform(0.2, 0.9)
    mix = rng.dirichlet(np.full(sectors, 8.0), (countries, sectors)).transpose(0, 2, 1)
    mix = own * np.eye(sectors) + (1 - own) * mix
    world = fs.World(
        countries=labels("c", countries),
        sectors=labels("s", sectors),
        flows=flows,
        tariffs=rng.uniform(0, 0.1, flows.shape) * (1 - np.eye(countries)),
        inputs=mix * rng.uniform(0.2, 0.75) * rng.uniform(0.9, 1.1, (countries, 1, sectors)),
    )
    shocks = [
        fs.Iceberg(rng.uniform(0.6, 1.4)),
        fs.Iceberg(rng.uniform(0.5, 2), importer="c0", sector="s0"),
        fs.Productivity(rng.uniform(0.7, 1.4), country="c1", sector="s0"),
    ]
    return {
        "world": world,
        "model": {name: _model(rng, 4 if k else 3) for k, name in enumerate(world.sectors)},
        "shocks": shocks[seed % 3],
        "deficits": str(rng.choice(["fixed", "fixed", "remove"])),
        "production": fs.Production(top=float(rng.choice([1, 1, 0.5, 1.5]))),
    }


def _model(rng, kinds):
    sigma = round(rng.uniform(2, 8), 1)
    theta = round((sigma - 1) * rng.uniform(1.1, 2), 2)
    entry = str(rng.choice(["free", "free", "free", "fixed"]))
    paid = str(rng.choice(["source", "source", "destination", "value_added"]))
    melitz = fs.Melitz(theta=theta, sigma=sigma, entry=entry, fixed_costs=paid)
    if rng.random() < 0.1:
        melitz = replace(melitz, distribution=fs.Lognormal(sd=0.5))
    return [melitz, melitz, fs.Krugman(sigma=sigma, entry=entry), fs.EK(theta=theta)][
        rng.integers(kinds)
    ]


def growth_of_entry(point, nudge=1e-5):
    """The rightmost root of d ln M / dt = ln(profit / entry cost), by solving with M nudged."""
    closed = point.problem.entry.closed
    entering = point.problem.economy.free_entry & ~closed
    columns = []
    for cell in np.argwhere(entering):
        gaps = []
        for side in (nudge, -nudge):
            anchor = point.log_mass.copy()
            anchor[tuple(cell)] += side
            held = replace(point.problem, entry=Entry(0 * anchor, anchor, closed))
            gaps.append(newton(held, point.unknowns, Effort(), 1e-12).profit_gap[entering])
        columns.append((gaps[0] - gaps[1]) / (2 * nudge))
    return np.linalg.eigvals(np.array(columns)).real.max() if columns else -1.0


def gain_of_prices(point, nudge=1e-6):
    """The largest root of the map from price indices to the ones that sellers then make."""
    economy = point.problem.economy
    closed = point.problem.entry.closed
    held = replace(point.problem, entry=Entry(0 * point.log_mass, point.log_mass, closed))
    count = point.spending.size
    slopes = []
    for push in np.eye(point.unknowns.size)[:count]:
        moved = evaluate(held, point.unknowns + nudge * push.reshape(point.unknowns.shape))
        slopes.append((moved.residual - point.residual).ravel()[:count] / nudge)
    assert count == len(economy.sectors) * len(economy.countries)
    return 1 - np.linalg.eigvals(np.array(slopes)).real.min()


def check_result(arguments):
    """It is stable, meets complementarity, and its welfare goes to 1 with the shock."""
    eq = fs.solve(**arguments)
    for point in (eq._path.origin, eq._point):
        assert growth_of_entry(point) < 1e-5
        assert gain_of_prices(point) < 1
    assert eq.convergence.entry.max() < 1e-9

    def change(part):
        smaller = fs.solve(**arguments | {"shocks": part_of(arguments["shocks"], part)})
        return np.abs(np.log(smaller.countries.welfare)).max()

    # In proportion to the shock, once that is small.
    small = change(1e-4)
    assert small < 1e-2
    assert change(1e-6) < 0.02 * small + 1e-10
    return eq


def check_case(seed):
    """Whether it was solved, and how many remedies were followed if not."""
    arguments = linked_case(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.FirmsimWarning)
        try:
            fs.solve(**arguments)
        except fs.FirmsimError as error:
            message = str(error)
        else:
            check_result(arguments)
            return "solved", 0
        remedies = remedies_in(message)
        assert remedies, message
        for remedy in remedies:
            check_result(following(remedy, **arguments))
        return message, len(remedies)

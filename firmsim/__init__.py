"""A firm-level trade simulator. The names below are the whole public API.

Read data with `read_world` or `load_dataset`, find an equilibrium with `solve`, and draw its firms
with `simulate`.
"""

from functools import partial
from importlib import import_module
from types import FunctionType
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

# Editors and type checkers read these imports. A test holds them equal to `_HOME`.
if TYPE_CHECKING:
    from firmsim.data.accounts.joined_sellers import join_sellers as join_sellers
    from firmsim.data.accounts.reading import join_tariffs as join_tariffs
    from firmsim.data.accounts.reading import read_gtap as read_gtap
    from firmsim.data.accounts.reading import read_input_output as read_input_output
    from firmsim.data.datasets.loading import load_table as load_table
    from firmsim.data.firm_tables import read_firms as read_firms
    from firmsim.data.firm_tables import read_moments as read_moments
    from firmsim.data.inputs import load_dataset as load_dataset
    from firmsim.data.reading import read_world as read_world
    from firmsim.data.sellers import read_sellers as read_sellers
    from firmsim.distributions.bounded_pareto import BoundedPareto as BoundedPareto
    from firmsim.distributions.frechet import Frechet as Frechet
    from firmsim.distributions.lognormal import Lognormal as Lognormal
    from firmsim.distributions.pareto import Pareto as Pareto
    from firmsim.distributions.sample import Sample as Sample
    from firmsim.equilibrium.economy.aggregation import aggregate as aggregate
    from firmsim.equilibrium.economy.demand import StoneGeary as StoneGeary
    from firmsim.equilibrium.economy.production import Production as Production
    from firmsim.equilibrium.economy.specification import sector_models as sector_models
    from firmsim.equilibrium.result import Equilibrium as Equilibrium
    from firmsim.equilibrium.shocks.costless import CostlessTrade as CostlessTrade
    from firmsim.equilibrium.shocks.instruments import Deficit as Deficit
    from firmsim.equilibrium.shocks.instruments import FixedCost as FixedCost
    from firmsim.equilibrium.shocks.instruments import Iceberg as Iceberg
    from firmsim.equilibrium.shocks.instruments import NetImports as NetImports
    from firmsim.equilibrium.shocks.instruments import Productivity as Productivity
    from firmsim.equilibrium.shocks.instruments import Tariff as Tariff
    from firmsim.equilibrium.solve import gains_from_trade as gains_from_trade
    from firmsim.equilibrium.solve import solve as solve
    from firmsim.errors import ConvergenceError as ConvergenceError
    from firmsim.errors import FirmsimError as FirmsimError
    from firmsim.errors import FirmsimWarning as FirmsimWarning
    from firmsim.errors import InputError as InputError
    from firmsim.estimation.bejk.estimate import estimate_bejk as estimate_bejk
    from firmsim.estimation.core.result import Estimate as Estimate
    from firmsim.estimation.ekk.estimate import estimate_ekk as estimate_ekk
    from firmsim.estimation.ekk.table import ekk_moment_table as ekk_moment_table
    from firmsim.estimation.gravity.estimate import estimate_gravity as estimate_gravity
    from firmsim.estimation.melitz.estimate import estimate_melitz as estimate_melitz
    from firmsim.estimation.price_gaps.estimate import estimate_price_gaps as estimate_price_gaps
    from firmsim.estimation.two_stage.estimate import estimate_two_stage as estimate_two_stage
    from firmsim.models.armington import Armington as Armington
    from firmsim.models.bejk import BEJK as BEJK
    from firmsim.models.ek import EK as EK
    from firmsim.models.ekk import EKK as EKK
    from firmsim.models.krugman import Krugman as Krugman
    from firmsim.models.log_utility import LogUtility as LogUtility
    from firmsim.models.melitz import Melitz as Melitz
    from firmsim.models.oligopoly import Oligopoly as Oligopoly
    from firmsim.moments.observed import observed_moments as observed_moments
    from firmsim.policy.comparison import compare_models as compare_models
    from firmsim.policy.costs import calibrate_costs as calibrate_costs
    from firmsim.policy.intervals import sensitivity as sensitivity
    from firmsim.policy.sizing import size_shock as size_shock
    from firmsim.policy.target import Target as Target
    from firmsim.report.drawing import figures as figures
    from firmsim.report.latex import to_latex as to_latex
    from firmsim.sellers import Sellers as Sellers
    from firmsim.simulation.on_firms.solve import solve_on_firms as solve_on_firms
    from firmsim.simulation.result import Simulation as Simulation
    from firmsim.simulation.simulate import simulate as simulate
    from firmsim.storage.loading import load as load
    from firmsim.world import World as World

# Each name is loaded on first use, so that `firmsim --help` does not wait for numba or matplotlib.
_HOME = {
    "FirmsimError": "firmsim.errors",
    "InputError": "firmsim.errors",
    "ConvergenceError": "firmsim.errors",
    "FirmsimWarning": "firmsim.errors",
    "World": "firmsim.world",
    "Sellers": "firmsim.sellers",
    "read_world": "firmsim.data.reading",
    "read_input_output": "firmsim.data.accounts.reading",
    "read_gtap": "firmsim.data.accounts.reading",
    "join_tariffs": "firmsim.data.accounts.reading",
    "join_sellers": "firmsim.data.accounts.joined_sellers",
    "read_sellers": "firmsim.data.sellers",
    "load_dataset": "firmsim.data.inputs",
    "load_table": "firmsim.data.datasets.loading",
    "read_firms": "firmsim.data.firm_tables",
    "read_moments": "firmsim.data.firm_tables",
    "Armington": "firmsim.models.armington",
    "Krugman": "firmsim.models.krugman",
    "EK": "firmsim.models.ek",
    "BEJK": "firmsim.models.bejk",
    "Melitz": "firmsim.models.melitz",
    "EKK": "firmsim.models.ekk",
    "LogUtility": "firmsim.models.log_utility",
    "Oligopoly": "firmsim.models.oligopoly",
    "solve": "firmsim.equilibrium.solve",
    "Equilibrium": "firmsim.equilibrium.result",
    "sector_models": "firmsim.equilibrium.economy.specification",
    "aggregate": "firmsim.equilibrium.economy.aggregation",
    "gains_from_trade": "firmsim.equilibrium.solve",
    "Iceberg": "firmsim.equilibrium.shocks.instruments",
    "Tariff": "firmsim.equilibrium.shocks.instruments",
    "FixedCost": "firmsim.equilibrium.shocks.instruments",
    "Productivity": "firmsim.equilibrium.shocks.instruments",
    "Deficit": "firmsim.equilibrium.shocks.instruments",
    "CostlessTrade": "firmsim.equilibrium.shocks.costless",
    "NetImports": "firmsim.equilibrium.shocks.instruments",
    "Production": "firmsim.equilibrium.economy.production",
    "StoneGeary": "firmsim.equilibrium.economy.demand",
    "compare_models": "firmsim.policy.comparison",
    "size_shock": "firmsim.policy.sizing",
    "Target": "firmsim.policy.target",
    "sensitivity": "firmsim.policy.intervals",
    "calibrate_costs": "firmsim.policy.costs",
    "simulate": "firmsim.simulation.simulate",
    "Simulation": "firmsim.simulation.result",
    "observed_moments": "firmsim.moments.observed",
    "solve_on_firms": "firmsim.simulation.on_firms.solve",
    "Pareto": "firmsim.distributions.pareto",
    "Frechet": "firmsim.distributions.frechet",
    "Lognormal": "firmsim.distributions.lognormal",
    "BoundedPareto": "firmsim.distributions.bounded_pareto",
    "Sample": "firmsim.distributions.sample",
    "Estimate": "firmsim.estimation.core.result",
    "estimate_gravity": "firmsim.estimation.gravity.estimate",
    "estimate_price_gaps": "firmsim.estimation.price_gaps.estimate",
    "estimate_two_stage": "firmsim.estimation.two_stage.estimate",
    "estimate_melitz": "firmsim.estimation.melitz.estimate",
    "estimate_ekk": "firmsim.estimation.ekk.estimate",
    "estimate_bejk": "firmsim.estimation.bejk.estimate",
    "ekk_moment_table": "firmsim.estimation.ekk.table",
    "load": "firmsim.storage.loading",
    "figures": "firmsim.report.drawing",
    "to_latex": "firmsim.report.latex",
}
# The functions of every other part are handed out `guarded`.
_WITHOUT_ALGEBRA = ("errors", "world", "sellers", "data", "models", "storage", "report")


def _load(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'firmsim' has no attribute {name!r}")
    if _HOME[name].split(".")[1] in _WITHOUT_ALGEBRA:
        return _imported(name)
    from firmsim.runtime.guard import guarded
    from firmsim.runtime.interrupts import uninterrupted

    # A compiled library that is stopped halfway through its import cannot be imported again.
    value = uninterrupted(partial(_imported, name))
    if isinstance(value, FunctionType):
        value = guarded(value)
        value.__module__ = __name__  # where pickle looks for it
    return globals().setdefault(name, value)


def _imported(name: str) -> Any:
    return getattr(import_module(_HOME[name]), name)


def __dir__() -> list[str]:
    return list(_HOME)


if not TYPE_CHECKING:  # or a type checker would accept any misspelt name
    __all__ = list(_HOME)
    __getattr__ = _load

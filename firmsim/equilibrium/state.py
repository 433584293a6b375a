"""One equilibrium in arrays: what the solver hands to the tables and to the simulator."""

from dataclasses import dataclass

from firmsim.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class State:
    """Levels are in the data's money. Every change is over the baseline, so 1 at the baseline."""

    flows: Floats  # [sector, market, source], net of tariffs
    tariffs: Floats  # [sector, market, source], rates
    spending: Floats  # [sector, market], tariffs included
    wage: Floats  # [country], change in factor income
    price: Floats  # [sector, market], change in the price index
    input_cost: Floats  # [sector, source], change in the price of the input bundle
    productivity: Floats  # [sector, source], the shock ẑ
    iceberg: Floats  # [sector, market, source], the shock τ̂
    fixed_cost: Floats  # [sector, market, source], F̂: the shock times the price of what pays it
    mass: Floats  # [sector, source], change in potential firms; 0 where the industry has closed
    # [factor market, country]: the change in each factor's price, over that in `wage`.
    factor_price_over_wage: Floats | float = 1.0

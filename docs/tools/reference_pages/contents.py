"""Which page has each public name, and which attributes and methods are public."""

from typing import NamedTuple


class Page(NamedTuple):
    title: str
    opening: str
    names: str  # in their order, with spaces between


PAGES = {
    "data": Page(
        "Reading data",
        "[Data](../data.md) and [Input-output tables and GTAP](../world-tables.md) give the "
        "layouts of the files, and the rules by which they are read.",
        "read_world load_dataset load_table read_input_output read_gtap join_tariffs join_sellers "
        "aggregate World read_sellers Sellers read_firms read_moments",
    ),
    "models": Page(
        "Models and their parts",
        "Market structures, distributions of productivity, production and demand. "
        "[Models](../../methods/models.md) has the equations and the notation. A model has its "
        "`theta`, if it takes one, as an attribute, and in `notes` the warnings of the estimator "
        "that made it.",
        "Armington Krugman EK BEJK Melitz EKK LogUtility Oligopoly sector_models "
        "Lognormal Pareto Frechet BoundedPareto Sample Production StoneGeary",
    ),
    "equilibrium": Page(
        "Equilibria and shocks",
        "[Counterfactuals](../../methods/counterfactuals.md) has the equations, and says what each "
        "table's columns mean.",
        "solve Equilibrium gains_from_trade "
        "Iceberg Tariff FixedCost Productivity Deficit NetImports CostlessTrade",
    ),
    "simulation": Page(
        "Simulating firms",
        "[Simulation](../../methods/simulation.md) explains the draws and the verdict, and "
        "[Firms](../../methods/firms.md) the moments and the tables of firms.",
        "simulate Simulation solve_on_firms observed_moments",
    ),
    "policy": Page(
        "Policy analyses",
        "[Policy analysis](../../methods/policy.md) has the methods, and says what each table's "
        "columns mean.",
        "compare_models size_shock Target sensitivity calibrate_costs",
    ),
    "estimation": Page(
        "Estimators",
        "The methods are in [Estimation from country data](../../methods/estimation.md) and "
        "[from firm data](../../methods/estimation-firms.md).",
        "estimate_gravity estimate_price_gaps estimate_two_stage estimate_melitz "
        "estimate_ekk ekk_moment_table estimate_bejk Estimate",
    ),
    "results": Page(
        "Saved results and errors",
        "[Output files](../files.md) lists what a result saves.",
        "load figures to_latex FirmsimError InputError ConvergenceError FirmsimWarning",
    ),
}
PAGE_OF = {name: stem for stem, page in PAGES.items() for name in page.names.split()}

# Whatever the reference lists is promised to later versions (compatibility.md), so a docstring
# alone makes no member public. A result's tables are public too, and are found without this list.
MEMBERS = {
    "Result": "passed notes tables summary save",
    "World": "countries sectors flows tariffs shares prices covariates parameters elasticities "
    "unit credit notes checksums to_frame country_index sector_index",
    "Equilibrium": "world",
    "Simulation": "draws passed firms firm_batches firm_sample",
    "FirmEquilibrium": "passed",
    "Comparison": "equilibrium equilibria",
    "SizedShock": "shock equilibrium",
    "Sensitivity": "equilibrium counts",
    "CostLevels": "world",
    "Estimate": "method model fit convergence",
    "SavedResult": "record firms firm_sample",
}

"""The kinds of starter. This imports no library, so that they are listed at once."""

from importlib import resources
from typing import NamedTuple


class Starter(NamedTuple):
    about: str
    command: str
    parts: tuple[str, ...]  # of the config, each a TOML file in this folder
    tables: dict[str, str]  # by file name: the function of `invented` that makes it

    def config(self) -> str:
        folder = resources.files(__package__)
        heading = (
            f"# {self.about}.\n"
            f"#   firmsim {self.command} config.toml --out results\n"
            "# The tables are invented. Replace them with yours, and `firmsim check config.toml` "
            "says what was\n# understood. Paths are relative to this file.\n"
        )
        parts = (folder.joinpath(f"{part}.toml").read_text("utf-8") for part in self.parts)
        return "\n".join([heading, *parts])


_FLOWS = {"flows.csv": "flows"}
_COUNTED = _FLOWS | {"sellers.csv": "sellers"}
_GRAVITY = {"flows.csv": "noisy_flows", "covariates.csv": "covariates"}
_FIRMS = {"firms.csv": "firms"}

STARTERS = {
    "armington": Starter(
        "National varieties, with no firms", "solve", ("flows", "armington", "shock"), _FLOWS
    ),
    "krugman": Starter(
        "Identical firms, with free entry", "solve", ("flows", "krugman", "shock"), _FLOWS
    ),
    "ek": Starter(
        "Eaton and Kortum: each good from its cheapest source",
        "run",
        ("flows", "ek", "shock", "simulation"),
        _FLOWS,
    ),
    "bejk": Starter(
        "Bernard, Eaton, Jensen and Kortum: Bertrand plants",
        "run",
        ("flows", "bejk", "shock", "simulation"),
        _FLOWS,
    ),
    "melitz": Starter(
        "Melitz: firms that pay a fixed cost in each market",
        "run",
        ("flows_and_sellers", "melitz", "shock", "simulation"),
        _COUNTED,
    ),
    "ekk": Starter(
        "Eaton, Kortum and Kramarz: firms with luck in each market",
        "run",
        ("flows_and_sellers", "ekk", "shock", "simulation"),
        _COUNTED,
    ),
    "log_utility": Starter(
        "Variable markups under log preferences",
        "run",
        ("flows", "log_utility", "shock", "simulation"),
        _FLOWS,
    ),
    "oligopoly": Starter(
        "A few large firms in each product", "run", ("flows", "oligopoly", "shock"), _FLOWS
    ),
    "sectors": Starter(
        "Sectors with input links, tariffs and their own models",
        "run",
        ("sectors", "simulation"),
        {"flows.csv": "sector_flows", "inputs.csv": "input_shares"},
    ),
    "one_exporter": Starter(
        "One country's firms, from their number in each market",
        "run",
        ("one_exporter", "ekk", "simulation"),
        {"sellers.csv": "own_sellers"},
    ),
    "estimate_gravity": Starter(
        "Trade costs from flows and distances", "estimate", ("estimate_gravity",), _GRAVITY
    ),
    "estimate_price_gaps": Starter(
        "The trade elasticity from flows and prices",
        "estimate",
        ("estimate_price_gaps",),
        _GRAVITY | {"prices.csv": "prices"},
    ),
    "estimate_two_stage": Starter(
        "Akgul's two stages, from flows with zeros",
        "estimate",
        ("estimate_two_stage",),
        {"flows.csv": "flows_with_zeros"},
    ),
    "estimate_melitz": Starter(
        "The Pareto shape and fixed costs from flows",
        "estimate",
        ("estimate_melitz",),
        {"flows.csv": "melitz_flows"},
    ),
    "estimate_ekk": Starter(
        "EKK's parameters from firms' sales by market",
        "estimate",
        ("firms", "estimate_ekk"),
        _FIRMS,
    ),
    "estimate_ekk_table": Starter(
        "A table of moments, to take out of a data enclave",
        "estimate",
        ("firms", "estimate_ekk_table"),
        _FIRMS,
    ),
    "estimate_bejk": Starter(
        "BEJK's parameters from exporters' advantages",
        "estimate",
        ("flows", "estimate_bejk"),
        _FLOWS,
    ),
}

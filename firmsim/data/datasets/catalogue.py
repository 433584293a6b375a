"""The named data sets: where each comes from, who made it, and what it holds."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from firmsim.data.datasets import examples, upstream, wiod
from firmsim.data.datasets.download import Local, Upstream


@dataclass(frozen=True, kw_only=True)
class Dataset:
    origin: Upstream | Local | None = None
    build: Callable[[Path], upstream.Tables]
    tables: tuple[str, ...]
    credit: str
    notes: tuple[str, ...] = ()
    unit: str = ""  # of the flows, as `World.unit` gives it

    @property
    def checksums(self) -> dict[str, str]:
        return dict(self.origin.checksums) if self.origin else {}


DATASETS = {
    "manufacturing2017": Dataset(
        origin=Upstream(
            "mwaugh0328/trade-models-trade-elasticities",
            "7e77c4f1bd60a098ecca3936f50b99b32b27c903",
            {
                "top_30_trade_2017.csv": (
                    "42202f37d8bb1b61d55900afe4b61866bcbd27cddf479d70eed8f58f4d6922f9",
                    "build-data-code/baci-trade-data",
                ),
                "UNIDO-grossoutput-data-2017.csv": (
                    "2f205b2c5eb599b8031d8586db9c1ce917067c3590d60cbd823ae3372cb7497a",
                    "build-data-code/UNIDO-data",
                ),
                "2017_traded_prices.csv": (
                    "1d07e800a3965a0fad1e8cef0110a07b9d338f25e99c45e954cf24eb29f66243",
                    "build-data-code/2017-price-gap",
                ),
                "top30_gravity_data.csv": (
                    "f7583c933acfbadf3fae1bca95a8681eb284f7e72ee9f2cfdc972b7d76b2dea9",
                    "data",
                    "build-data-code/make-gravity-var",
                ),
            },
        ),
        build=upstream.manufacturing2017,
        tables=("flows", "prices", "covariates"),
        credit=(
            "Trade from BACI, output from UNIDO, prices from the ICP 2017 and distances from "
            "CEPII, compiled by Michael Waugh for work with Ina Simonovska "
            "(mwaugh0328/trade-models-trade-elasticities, MIT licence)."
        ),
        notes=("Values are dollars. Domestic sales are output less exports to the other 29.",),
    ),
    "oecd1990": Dataset(
        origin=Upstream(
            "mwaugh0328/julia-eaton-kortum",
            "56ac1945e8528594fcf8577dacd5953a9482e0fb",
            {
                "ek-data.csv": (
                    "d733e50f616de0bd9cb12bec7774c980747862008382f89792ba203346af1dd3",
                    "ek-data",
                ),
                "ek-language.csv": (
                    "3a9deecd80a7436c60e11a9c68cda5b16abb60f2feacf1e68435e3ce7e783dff",
                    "ek-data",
                ),
            },
        ),
        build=upstream.oecd1990,
        tables=("flows", "covariates"),
        credit=(
            "Eaton and Kortum's 19 OECD countries in 1990, as distributed by Michael Waugh "
            "(mwaugh0328/julia-eaton-kortum, MIT licence)."
        ),
        notes=(
            "Values are shares of each importer's spending, not dollars: fit for gravity and "
            "prices, not for counterfactuals.",
        ),
    ),
    "nafta1993": Dataset(
        origin=Upstream(
            "paulofelipe/cp2015-jax",
            "102f210ed071cb568b3fc93128a73a25689257dd",
            {
                "xbilat1993.txt": (
                    "dcc0ae3a5b21ebc8e3c864df7e097da9bdbdf6a661ed6fc92d95aa25dc65a116",
                    "original_data",
                ),
                "tariffs1993.txt": (
                    "f6824dac7831dbf0bffc2a1c2ff2c37292ef59eec10b9d67fbfb8f5bd1eeb506",
                    "original_data",
                ),
                "tariffs2005.txt": (
                    "75f6c5113bb07e2e7c1d5ba3ff9f36b3c51491850ead998b60558e30e7ed90c8",
                    "original_data",
                ),
                "GO.txt": (
                    "ee6b27f50bde6f79cf275fe8037dd92be7a3fa4feda7b9ea89278b53a5d8b151",
                    "original_data",
                ),
                "B.txt": (
                    "ab6f6686938468052112aeb69a9ece4005e3991faa54a6075994f3e4a28c032f",
                    "original_data",
                ),
                "IO.txt": (
                    "844447e2b9db61b91aa64786d4a4dace1553f4c4c240174a9235a76a4b8ce05e",
                    "original_data",
                ),
                "T.txt": (
                    "0e9daba39ed0a13bad5e516e459de221d2720f18f791823b8a9e62e8df61c6e8",
                    "original_data",
                ),
            },
        ),
        build=upstream.nafta1993,
        tables=("flows", "inputs", "final_demand", "sectors", "nafta_tariffs"),
        credit=(
            "Caliendo and Parro's (2015) data for NAFTA, as distributed in paulofelipe/cp2015-jax "
            "(no licence stated)."
        ),
        notes=(
            "Values are dollars. Domestic sales are output less exports, or zero where exports "
            "are larger.",
            "Negative final demand and one negative input share are set to zero, so the data are "
            "not an equilibrium until the baseline is solved.",
        ),
    ),
    "gravity_panel": Dataset(
        origin=Upstream(
            "pachadotdev/tradepolicy",
            "342a6553e67f53912212a35674e066f9344dd655",
            {
                "agtpa_applications.rda": (
                    "b12e7e336d5d444aba1e38014a8776ccee58c9110d8dcf6d50fe0a4195375610",
                    "data",
                ),
            },
        ),
        build=upstream.gravity_panel,
        tables=("flows", "covariates"),
        credit=(
            "Yotov, Piermartini, Monteiro and Larch, An Advanced Guide to Trade Policy Analysis, "
            "as distributed in pachadotdev/tradepolicy (CC BY 4.0)."
        ),
        notes=("Every fourth year is kept, and distances are converted from km to miles.",),
    ),
    "wiod": Dataset(
        origin=Upstream(
            "cran/wiod",
            "1515fb55de5655aca08509b105837f6710260f0f",
            {
                "wiod08.rda": (
                    "a3ae53d6209619deffd256d2c0c37c22839c8a932eff597996c3d0dd4f71c59e",
                    "data",
                ),
                "wiod11.rda": (
                    "e72f10373ec66d16a4f9ead02d6bd7f0d3278eb7129287d73c84767007d706f9",
                    "data",
                ),
            },
        ),
        build=wiod.wiod,
        tables=("flows", "inputs", "final_demand", "country_codes", "sector_codes", "notes"),
        credit=(
            "The World Input-Output Database, 2013 release (Timmer and others), as distributed in "
            "the R package wiod (cran/wiod, GPL-3)."
        ),
        notes=("Values are millions of dollars at basic prices, and each cell is a whole number.",),
        unit="1000000 USD",
    ),
}

# These are never downloaded.
OFFLINE = {
    "brazil2005": Dataset(
        origin=Local(
            {
                "sellers.csv": "acefb3859e2f1f28a7143a74587b87194e33ff0aa8a4c0cacc0dea90c103dbed",
                "observed.csv": "d811cd1b48974f065342b677bead6dc4cd37d80032664bb7f7373712bf0e9ec8",
            }
        ),
        build=upstream.brazil2005,
        tables=("sellers", "moments"),
        credit=(
            "Joseph Steinberg's aggregates of Brazilian exporters in 2005 "
            "(joesteinberg/dyn-mkt-pen, no licence stated)."
        ),
    ),
    "mexico2005": Dataset(
        origin=Local(
            {
                "sellers.csv": "42f40e424d7dbb8b60269f97b6bdd17c72d65aa06884d6c7cf30b8611e375bf7",
                "observed.csv": "3d6f0e695dd56db536da8137d135f0fd9f15cde3510130c8b4efa5ab879b6e36",
            }
        ),
        build=upstream.mexico2005,
        tables=("sellers", "moments"),
        credit=(
            "Joseph Steinberg's aggregates of World Bank data on Mexican manufacturing exporters "
            "in 2005 (joesteinberg/dyn-mkt-pen, no licence stated)."
        ),
        notes=("Sales under 1,000 dollars are not recorded: give threshold = 1000.",),
    ),
    "synthetic": Dataset(
        build=lambda _: {"flows": examples.synthetic_world().to_frame()},
        tables=("flows",),
        credit=examples.SYNTHETIC_CREDIT,
    ),
    "france1986": Dataset(
        build=lambda _: {"sellers": examples.french_sellers().to_frame()},
        tables=("sellers",),
        credit=examples.FRENCH_CREDIT,
    ),
}

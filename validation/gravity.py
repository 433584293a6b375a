"""Gravity: Eaton and Kortum's coefficients, and PPML and OLS on a panel."""

from collections.abc import Iterator
from importlib.util import find_spec

import firmsim as fs
from firmsim.validator.checks import Check, DataAbsent, dataset

EATON_KORTUM = {
    "distance_bin_1": -3.10,
    "distance_bin_2": -3.67,
    "distance_bin_3": -4.03,
    "distance_bin_4": -4.22,
    "distance_bin_5": -6.06,
    "distance_bin_6": -6.56,
    "border": 0.30,
    "language": 0.51,
    "ec": 0.04,
    "efta": 0.54,
}
PANEL = {
    "ppml": {"log_distance": -0.8409, "border": 0.4374, "language": 0.2475, "colony": -0.2225},
    "ols": {"log_distance": -1.2156},
}


def checks() -> Iterator[Check]:
    found = fs.estimate_gravity(dataset("oecd1990"), effects="importer")
    source = "Eaton and Kortum (2002), as Waugh's replication prints them"
    for name, published in EATON_KORTUM.items():
        yield Check(
            f"Flows over home flows: {name}",
            published=published,
            ours=found[name],
            tolerance=0.005,
            source=source,
        )
    if find_spec("pyfixest") is None or find_spec("rdata") is None:
        raise DataAbsent("The PPML checks need an extra: pip install 'firmsim[gravity]'.")
    dataset("gravity_panel", year=2006)  # stops here if the data are absent
    flows = fs.load_table("gravity_panel", "flows")
    covariates = fs.load_table("gravity_panel", "covariates")
    source = "A separate program on the data of Yotov, Piermartini, Monteiro and Larch"
    for estimator, targets in PANEL.items():
        found = fs.estimate_gravity(
            flows,
            covariates=covariates,
            estimator=estimator,
            regressors=["border", "language", "colony"],
        )
        for name, target in targets.items():
            yield Check(
                f"{estimator.upper()}: {name}",
                published=target,
                ours=found[name],
                tolerance=5e-5,
                source=source,
            )

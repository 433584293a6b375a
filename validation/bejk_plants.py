"""BEJK for the USA on 2017 trade shares, beside the figures for US plants in 1992"""

from collections.abc import Iterator

import firmsim as fs
from firmsim.moments.definitions import TENTHS
from firmsim.validator.checks import Check, dataset

SOURCE = "Bernard, Eaton, Jensen and Kortum (2003), as in Kortum's 2012 lectures"
OTHER_DATA = "Their model used 1990 shares for 47 countries, which we do not have."
NO_HOME_SALES = (
    "Where shares break the triangle inequality, a plant can export and not sell at home."
)
# Title, the Census figure, and why ours differs.
FACTS = {
    "export_fraction": (
        "Share of plants that export",
        0.21,
        "No parameter moves it. Their own model gave 0.51.",
    ),
    "size_advantage": (
        "Exporters' home sales over non-exporters'",
        4.8,
        "They chose θ and σ to match it. With more plants exporting, exporters stand out less.",
    ),
    "productivity_advantage": (
        "Exporters' advantage in value added per worker",
        0.33,
        "They chose θ and σ to match it. Here labour is the only input; intermediates raise it.",
    ),
}
INTENSITY = (66, 16, 7.7, 4.4, 2.4, 1.5, 1.0, 0.6, 0.5, 0.7)


def checks() -> Iterator[Check]:
    equilibrium = fs.solve(dataset("manufacturing2017"), fs.BEJK(theta=3.6, sigma=3.79))
    moments = fs.simulate(equilibrium, home="USA").moments
    ours = moments[moments["market"] == ""].set_index(["moment", "group"])["value"].to_dict()
    for moment, (title, census, why) in FACTS.items():
        yield Check(
            title,
            published=census,
            ours=ours[moment, ""],
            tolerance=None,
            source=SOURCE,
            note=f"{why} {OTHER_DATA}",
        )
    for tenth, census in zip(TENTHS, INTENSITY, strict=True):
        title = f"Exporters that export {tenth}% of sales, %"
        share = ours["export_intensity", tenth]
        note = NO_HOME_SALES if tenth == "90-100" else ""
        yield Check(
            title, published=census, ours=100 * share, tolerance=None, source=SOURCE, note=note
        )

"""Draw docs/studies/gains-by-model.png, and print the figures that its page quotes."""

from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

import firmsim as fs
from firmsim.report.style import BLUE, GREY, INK, ORANGE, new_figure, styled

MODEL = fs.Melitz(theta=4.5, sigma=3.8)
FIRMS, WORLDS = 100_000, 200


def gains() -> pd.DataFrame:
    """In per cent of real income, by country, with deficits removed."""
    world = fs.solve(fs.load_dataset("manufacturing2017"), MODEL, deficits="remove").world
    lognormal = fs.solve_on_firms(
        world, MODEL, distribution=fs.Lognormal(), autarky=True, draws=1e7
    )
    shut = fs.solve(world, MODEL, shocks=fs.Iceberg(1000))
    finite = fs.simulate(shut, population="finite", draws=FIRMS, replications=WORLDS)
    assert lognormal.passed and finite.passed
    print(lognormal.summary())
    lost = 1 - finite.worlds.pivot(index="replication", columns="country", values="welfare")
    columns = {
        "pareto": shut.gains.set_index("country")["gains"],
        "lognormal": lognormal.gains.set_index("country")["gains"],
    }
    columns |= {f"p{percent}": lost.quantile(percent / 100) for percent in (5, 50, 95)}
    return 100 * pd.DataFrame(columns).sort_values("pareto")


def draw(table: pd.DataFrame, relative: pd.DataFrame) -> Any:
    figure, (levels, changes) = new_figure(1, 2, height=5.6, sharey=True, width_ratios=(2, 3))
    rows = np.arange(len(table))
    levels.barh(rows, table["pareto"], color=GREY)
    levels.set(title="Pareto continuum", xlabel="Gains from trade, % of real income")
    levels.set(yticks=rows, yticklabels=table.index, ylim=(-0.7, len(table) - 0.3))
    changes.axvline(0, color=INK, linewidth=0.8)
    changes.hlines(rows, relative["p5"], relative["p95"], BLUE, linewidth=1)
    finite = f"{FIRMS:,} whole Pareto firms: median and middle 90% of worlds"
    changes.plot(relative["p50"], rows, "o", color=BLUE, label=finite)
    changes.plot(relative["lognormal"], rows, "D", color=ORANGE, label="Lognormal continuum")
    changes.set(title="Beyond it", xlabel="Gains over the Pareto continuum's, % difference")
    figure.legend(loc="outside upper center", ncols=2)
    figure.supxlabel("Data: BACI and UNIDO, 2017, compiled by Michael Waugh", fontsize=7)
    return figure


def main() -> None:
    table = gains()
    relative = 100 * (table.div(table["pareto"], axis=0) - 1)
    both = pd.concat({"gains, %": table, "over the Pareto's, %": relative}, axis=1)
    print(pd.concat([both, both.describe()]).round(2).to_string())
    with styled():
        draw(table, relative).savefig(image := BytesIO(), dpi=120)
    small = Image.open(image).convert("RGB").quantize(64)
    small.save(Path(__file__).with_name("gains-by-model.png"), optimize=True)


if __name__ == "__main__":
    main()

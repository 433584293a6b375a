"""The named data set wiod, against the matrices of its R files in plain NumPy."""

from functools import cache

import numpy as np
import pytest
from support.tables import noted, refusal

import firmsim as fs

rdata = pytest.importorskip("rdata")


@cache
def published(folder, year):
    """Intermediate sales [41, 35, 41, 35] and final sales [41, 35, 41], in the file's order."""
    suffix = str(year)[2:]
    objects = rdata.read_rda(folder / "wiod" / "upstream" / f"wiod{suffix}.rda")
    intermediate = np.asarray(objects["inter" + suffix], float).reshape(41, 35, 41, 35)
    final = np.asarray(objects["final" + suffix], float).reshape(41, 35, 41, 5).sum(axis=3)
    return objects, intermediate, final


@cache
def wiod(year):
    return fs.load_dataset("wiod", year=year)


@pytest.mark.parametrize(("year", "negative_totals"), [(2008, 27), (2011, 43)])
def test_the_world_is_the_table_but_for_what_the_notes_say(real_data, year, negative_totals):
    objects, intermediate, final = published(real_data, year)
    world = wiod(year)
    country = fs.load_table("wiod", "country_codes").set_index("code")["country"]
    sector = fs.load_table("wiod", "sector_codes").set_index("code")["sector"]
    n = [world.country_index(country[code]) for code in objects["countries"]]
    k = [world.sector_index(sector[code]) for code in objects["industries"]]

    flows = (intermediate.sum(axis=3) + final).transpose(1, 2, 0)
    moved = np.abs(world.flows[np.ix_(k, n, n)] - flows).sum()
    assert 0 < moved < 0.005 * flows.sum()
    assert noted(world, f"moved {moved:,.0f} (")
    assert noted(world, f"{negative_totals} negative totals of final use")
    assert noted(world, f"no output in {(world.sales == 0).sum()} industries")

    use = intermediate.sum(axis=0).transpose(1, 0, 2)
    ours = (world.inputs * world.sales.T[:, None])[np.ix_(n, k, k)]
    assert np.abs(ours - use).sum() < moved
    value_added = flows.sum(axis=1).T - use.sum(axis=1)
    assert np.abs(world.sales.T[np.ix_(n, k)] - ours.sum(axis=1) - value_added).sum() < moved
    assert (world.unit, world.tariffs.any()) == ("1000000 USD", False)


@pytest.mark.parametrize(
    "model", [fs.EK(theta=4), fs.Krugman(sigma=6), fs.Melitz(theta=8, sigma=6)], ids=str
)
@pytest.mark.filterwarnings("ignore::firmsim.errors.FirmsimWarning")
def test_the_baseline_is_the_data(real_data, model):
    world = wiod(2011)
    solved = fs.solve(world, model, unstable="allow")
    assert solved.convergence["iterations"].tolist() == [0]
    np.testing.assert_array_equal(solved.baseline.flows, world.flows)


def test_it_needs_one_of_its_years(real_data):
    assert "2008, 2011" in refusal("wiod", reader=fs.load_dataset)
    assert "2008, 2011" in refusal("wiod", year=2010, reader=fs.load_dataset)

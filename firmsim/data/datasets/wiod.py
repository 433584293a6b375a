"""The World Input-Output Database, 2013 release, from the R package wiod."""

from pathlib import Path

import numpy as np
import pandas as pd

from firmsim.data.datasets.upstream import Tables, long_table, read_r_objects
from firmsim.data.input_output.booking import book_table
from firmsim.data.reader.layout.labelled_matrix import LabelledMatrix
from firmsim.data.reader.options import Options

YEARS = (2008, 2011)
_FINAL_USES = ("households", "non-profits", "government", "investment", "inventories")
# The files have only codes. These are short forms of WIOD's names.
_COUNTRIES = {
    "AUS": "Australia",
    "AUT": "Austria",
    "BEL": "Belgium",
    "BGR": "Bulgaria",
    "BRA": "Brazil",
    "CAN": "Canada",
    "CHN": "China",
    "CYP": "Cyprus",
    "CZE": "Czech Republic",
    "DEU": "Germany",
    "DNK": "Denmark",
    "ESP": "Spain",
    "EST": "Estonia",
    "FIN": "Finland",
    "FRA": "France",
    "GBR": "UK",
    "GRC": "Greece",
    "HUN": "Hungary",
    "IDN": "Indonesia",
    "IND": "India",
    "IRL": "Ireland",
    "ITA": "Italy",
    "JPN": "Japan",
    "KOR": "Korea",
    "LTU": "Lithuania",
    "LUX": "Luxembourg",
    "LVA": "Latvia",
    "MEX": "Mexico",
    "MLT": "Malta",
    "NLD": "Netherlands",
    "POL": "Poland",
    "PRT": "Portugal",
    "ROM": "Romania",
    "RUS": "Russia",
    "SVK": "Slovakia",
    "SVN": "Slovenia",
    "SWE": "Sweden",
    "TUR": "Turkey",
    "TWN": "Taiwan",
    "USA": "USA",
    "RoW": "Rest of the world",
}
_INDUSTRIES = {
    "c1": "Agriculture",
    "c2": "Mining",
    "c3": "Food",
    "c4": "Textiles",
    "c5": "Leather",
    "c6": "Wood",
    "c7": "Paper",
    "c8": "Petroleum",
    "c9": "Chemicals",
    "c10": "Rubber and plastics",
    "c11": "Minerals",
    "c12": "Metals",
    "c13": "Machinery",
    "c14": "Electrical equipment",
    "c15": "Transport equipment",
    "c16": "Other manufacturing",
    "c17": "Utilities",
    "c18": "Construction",
    "c19": "Vehicle trade",
    "c20": "Wholesale",
    "c21": "Retail",
    "c22": "Hotels and restaurants",
    "c23": "Inland transport",
    "c24": "Water transport",
    "c25": "Air transport",
    "c26": "Transport support",
    "c27": "Post and telecoms",
    "c28": "Finance",
    "c29": "Real estate",
    "c30": "Business services",
    "c31": "Public administration",
    "c32": "Education",
    "c33": "Health",
    "c34": "Other services",
    "c35": "Private households",
}


def wiod(folder: Path) -> Tables:
    """Both years, each booked as `read_input_output` books a table."""
    by_year = {year: _tables(_matrix(folder, year)) for year in YEARS}
    tables = {
        name: pd.concat([by_year[year][name].assign(year=year) for year in YEARS])
        for name in by_year[YEARS[0]]
    }
    return tables | {
        "country_codes": pd.DataFrame({"country": _COUNTRIES.values(), "code": list(_COUNTRIES)}),
        "sector_codes": pd.DataFrame({"sector": _INDUSTRIES.values(), "code": list(_INDUSTRIES)}),
    }


def _matrix(folder: Path, year: int) -> LabelledMatrix:
    suffix = f"{year % 100:02}"
    objects = read_r_objects("wiod", folder / f"wiod{suffix}.rda")
    countries = [_COUNTRIES[code] for code in objects["countries"]]
    sectors = [_INDUSTRIES[code] for code in objects["industries"]]
    industries: list[tuple[str, ...]] = [(name, each) for name in countries for each in sectors]
    final_uses = [(name, use) for name in countries for use in _FINAL_USES]
    blocks = [np.asarray(objects[name + suffix], float) for name in ("inter", "final", "output")]
    return LabelledMatrix(
        name=f"WIOD {year}",
        down=industries,
        across=[*industries, *final_uses, ("", "output")],
        values=np.column_stack(blocks),
    )


def _tables(matrix: LabelledMatrix) -> Tables:
    notes: list[str] = []
    world, _ = book_table(matrix, Options(), notes)
    assert world.inputs is not None and world.final_demand is not None
    countries = {"country": world.countries}
    sectors = {"sector": world.sectors}
    inputs = long_table(countries | {"input": world.sectors} | sectors, share=world.inputs)
    return {
        "flows": world.link_table(value=world.flows),
        "inputs": inputs[inputs["share"] > 0],
        "final_demand": long_table(countries | sectors, share=world.final_demand),
        "notes": pd.DataFrame({"note": notes}),
    }

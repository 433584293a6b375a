"""Random worlds, written in random dialects, come back to the bit."""

import csv
import gzip
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from firmsim import read_world

COUNTRIES = ["NA", "036", "36", "Korea, Rep.", "Côte d’Ivoire", 'The "Isles"', "a;b", "null", "1e3"]
SECTORS = ["01", "1.5", "R&D", "Food, drink", "NaN", "Café"]
HEADERS = [
    ["exporter", "importer", "sector", "value", "tariff"],
    ["iso_o", "iso_d", "industry", "trade", "tariff"],
    ["origin", "destination", "product", "flow", "tariffs"],
    ["i", "j", "k", "v", "tariff"],
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_world(rng):
    countries = rng.choice(COUNTRIES, rng.integers(2, 6), replace=False).tolist()
    sectors = rng.choice(SECTORS, rng.integers(1, 4), replace=False).tolist()
    rows = []
    for sector in sectors:
        for exporter in countries:
            for importer in countries:
                home = exporter == importer
                value = Decimal(int(10 ** rng.uniform(0, 12))).scaleb(-2)
                tariff = Decimal(0 if home else int(rng.integers(4000))).scaleb(-4)
                if home or sector == sectors[0] or rng.random() < 0.7:
                    rows.append([exporter, importer, sector, value, tariff])
    return [rows[at] for at in rng.permutation(len(rows))]


def as_text(rng, header, rows):
    mark, group = pick(rng, [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " ")])
    pad, percent = pick(rng, ["", " "]), rng.random() < 0.5

    def number(value):
        return f"{value:,f}".translate({ord("."): mark, ord(","): group})

    lines = [header] + [
        [*labels, number(value), number(tariff.scaleb(2)) + "%" if percent else number(tariff)]
        for *labels, value, tariff in rows
    ]
    order, margin = rng.permutation(5), [""] * rng.integers(2)
    lines = [margin + [line[at] + pad for at in order] + margin for line in lines]
    lines.insert(rng.integers(1, len(lines)), pick(rng, [[], [""] * 5]))
    above = pick(rng, [[], [["Trade; 2017, final"], []], [["Unit:", "USD"]]])
    below = pick(rng, [[], [[], ["Compiled in March"]], [["Source: customs", "2019"]]])
    stream = io.StringIO()
    csv.writer(
        stream,
        delimiter=pick(rng, ",;\t|"),
        lineterminator=pick(rng, ["\n", "\r\n", "\r"]),
        quoting=pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(above + lines + below)
    content = stream.getvalue().encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(content) if rng.random() < 0.3 else content


def write(rng, rows, path):
    header = list(map(pick(rng, [str.lower, str.upper, str.title]), pick(rng, HEADERS)))
    frame = pd.DataFrame(rows, columns=header).astype(dict.fromkeys(header[3:], float))
    form = pick(rng, ["text"] * 7 + ["xlsx", "stata", "parquet"])
    if form == "text":
        path.write_bytes(as_text(rng, header, rows))
    elif form == "xlsx":
        with path.open("wb") as stream:
            frame.to_excel(stream, startrow=rng.integers(3), startcol=rng.integers(3))
    elif form == "stata":
        frame.astype(dict.fromkeys(header[: rng.integers(4)], "category")).to_stata(
            path, version=118
        )
    else:
        frame.to_parquet(path)


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize("seed", range(150))
@pytest.mark.filterwarnings("ignore:.*at home")  # random values give any home share
def test_round_trip(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rows = random_world(rng)
    write(rng, rows, tmp_path / "flows")
    read = read_world(tmp_path / "flows").to_frame().query("value > 0")
    expected = [[*labels, float(value), float(tariff)] for *labels, value, tariff in rows]
    assert sorted(read.to_numpy().tolist()) == sorted(expected)

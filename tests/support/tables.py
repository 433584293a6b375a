"""A small world written by hand, for tests of the reader."""

import numpy as np
import pandas as pd
import pytest

from firmsim import InputError, read_world

HEADER = "exporter,importer,value,tariff"
ROWS = [
    "036,036,1234567.5,0",
    "036,Côte d'Ivoire,20.25,0.041",
    "036,NA,3000,0.1",
    "Côte d'Ivoire,036,0.5,0.25",
    "Côte d'Ivoire,Côte d'Ivoire,5000.125,0",
    "Côte d'Ivoire,NA,0,0.05",
    "NA,036,70,0",
    "NA,Côte d'Ivoire,8.75,0.007",
    "NA,NA,900,0",
]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
COUNTRIES = ("036", "Côte d'Ivoire", "NA")
FLOWS = np.array([[[1234567.5, 0.5, 70], [20.25, 5000.125, 8.75], [3000, 0, 900]]])
TARIFFS = np.array([[[0, 0.25, 0], [0.041, 0, 0.007], [0.1, 0.05, 0]]])


def clean_frame():
    frame = pd.DataFrame([row.split(",") for row in ROWS], columns=HEADER.split(","))
    return frame.astype({"value": float, "tariff": float})


def table(header, *rows):
    """A DataFrame of text, from a header and rows whose cells are separated by spaces."""
    return pd.DataFrame([row.split() for row in rows], columns=header.split())


def assert_clean(world, *, tariffs=True):
    assert world.countries == COUNTRIES
    np.testing.assert_array_equal(world.flows, FLOWS)
    np.testing.assert_array_equal(world.tariffs, TARIFFS * tariffs)


def noted(result, text):
    return any(text in note for note in result.notes)


def refusal(*args, reader=read_world, **options):
    with pytest.raises(InputError) as caught:
        reader(*args, **options)
    return str(caught.value)


def assert_says(message, *parts):
    assert [part for part in parts if part not in message] == [], message

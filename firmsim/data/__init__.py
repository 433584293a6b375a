"""Reading users' tables, the named data sets, and the built-in examples."""

from firmsim.data.datasets import load_table
from firmsim.data.description import describe
from firmsim.data.inputs import Inputs, load_dataset
from firmsim.data.kinds import Kind
from firmsim.data.options import ReadingOptions
from firmsim.data.reading import read_world
from firmsim.data.sellers import read_sellers
from firmsim.data.table import read_table

__all__ = [
    "Inputs",
    "Kind",
    "ReadingOptions",
    "describe",
    "load_dataset",
    "load_table",
    "read_sellers",
    "read_table",
    "read_world",
]

"""The two forms that a threshold takes."""

import pandas as pd
import pytest

import firmsim as fs
from firmsim.moments.thresholds import thresholds_by_market

MARKETS = ("BE", "FR", "US")


@pytest.mark.parametrize(
    ("threshold", "expected"),
    [
        (None, [0, 0, 0]),
        (1000, [1000, 0, 1000]),
        ({"FR": 5, " US": 7}, [0, 5, 7]),
        (pd.Series({"BE": 2.0}), [2, 0, 0]),
    ],
)
def test_a_number_spares_the_home_and_a_table_names_its_markets(threshold, expected):
    assert thresholds_by_market(threshold, MARKETS, "FR").tolist() == expected


@pytest.mark.parametrize(
    ("threshold", "message"),
    [
        (-1, "at least 0"),
        ("1000", "finite number"),
        (True, "finite number"),
        ([1, 2, 3], "a number for each market"),
        ({"USA": 1}, "Did you mean 'US'"),
        ({"US": float("nan")}, "threshold of US"),
        (pd.Series([1, 2], ["US", "US"]), "twice"),
    ],
)
def test_a_bad_threshold_is_refused(threshold, message):
    with pytest.raises(fs.InputError, match=message):
        thresholds_by_market(threshold, MARKETS, "FR")

"""Shock files and the like take the options and the checks that flows do."""

from dataclasses import replace

import pytest
from support.tables import assert_says, refusal, table

from firmsim import FirmsimWarning
from firmsim.data.kinds import KINDS
from firmsim.data.table import read_table
from firmsim.spelling import normalised

TARIFFS = replace(KINDS["shock"], tariffs=("value",))


def rows(source, **options):
    return read_table(source, TARIFFS, **options).to_numpy().tolist()


def test_percentages_are_refused_until_the_unit_is_given_for_that_table():
    shock = table("exporter importer tariff", "A B 2.5", "B A 2")
    message = refusal(shock, TARIFFS, reader=read_table, data_options={})
    assert_says(message, "looks like a percentage", 'tariff_unit.shock = "percent"')
    right = [["A", "B", 0.025], ["B", "A", 0.02]]
    assert rows(shock, data_options={"tariff_unit": {"shock": "percent"}}) == right
    assert rows(shock, tariff_unit="percent") == right


def test_the_unit_of_the_flows_does_not_carry_over():
    shock = table("exporter importer tariff", "A B 0.25")
    with pytest.warns(FirmsimWarning, match="read as fractions"):
        assert rows(shock, data_options={"tariff_unit": "percent"}) == [["A", "B", 0.25]]


def test_the_reporter_of_a_tariff_is_the_importer():
    shock = table("reporter partner tariff", "A B 0.25")
    assert rows(shock) == [["B", "A", 0.25]]
    message = refusal(shock, TARIFFS, reader=read_table, data_options={"direction": "exports"})
    assert 'direction.shock = "imports"' in message
    assert rows(shock, direction="exports") == [["A", "B", 0.25]]


def test_labels_and_the_year_of_the_data_carry_over():
    shock = table("o importer year rate", "A B 1 0.1", "A B 2 0.2", "C B 2 0.3")
    data = {"year": 2, "drop": ["C", "D"], "columns": {"exporter": "o", "shock": {"value": "rate"}}}
    assert rows(shock, data_options=data) == [["A", "B", 2, 0.2]]


def test_typed_labels_are_normalised_as_those_of_tables_are():
    shock = table("exporter tariff", "Co\u0302te 0.1", "B 0.2")
    assert rows(shock)[0][0] == normalised(" Co\u0302te") == "C\xf4te"
    assert rows(shock, drop="Co\u0302te") == [["B", 0.2]]

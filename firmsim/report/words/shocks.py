"""The shocks of a run, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from firmsim.messages import counted, listed
from firmsim.report.words.phrases import Record, percent, sentence

_SUBJECTS = {
    "iceberg": "iceberg trade costs",
    "tariff": "tariff rates",
    "fixed_cost": "the fixed costs of selling",
    "productivity": "productivity levels",
    "deficit": "deficits",
    "net_imports": "net imports outside the flows",
    "costless_trade": "iceberg trade costs",
}
_ON_COUNTRIES = ("productivity", "deficit", "net_imports")
_ROLES = ("exporter", "importer", "country")
_MOST_SHOCKS = 3
_MOST_LABELS = 3


def shocks_of(record: Record) -> list[Mapping[str, Any]]:
    return list(record.get("settings", {}).get("shocks") or ())


def shock_words(record: Record) -> Iterator[str]:
    shocks = shocks_of(record)
    for shock in shocks[:_MOST_SHOCKS]:
        subject = _SUBJECTS.get(shock["instrument"], shock["instrument"])
        yield sentence(" ".join([subject, _amount(shock), *_where(shock)]))
    if len(shocks) > _MOST_SHOCKS:
        yield f"The run has {counted(len(shocks) - _MOST_SHOCKS, 'more shock')}."


def named_countries(record: Record) -> list[str]:
    """Those that the run is about: its home, and the few that its shocks name."""
    named = [record.get("settings", {}).get("home")]
    for role in _ROLES:
        labels = [label for shock in shocks_of(record) for label in shock.get(role, ())]
        if len(set(labels)) <= _MOST_LABELS:
            named += labels
    return [label for label in dict.fromkeys(named) if label is not None]


def _amount(shock: Mapping[str, Any]) -> str:
    if shock["instrument"] == "costless_trade":
        return "are removed"
    if "file" in shock:
        return f"change as a table says ({shock['file']})"
    if "value" in shock:
        is_rate = shock["instrument"] == "tariff"
        value = _round_percent(shock["value"]) if is_rate else f"{shock['value']:,.6g}"
        return f"are set to {value}"
    factor = shock["factor"]
    if factor == 0:
        return "are removed"
    # "Tariffs rise by 10%" would be read as ten points.
    if shock["instrument"] == "tariff" or not 0 < factor < 2 or factor == 1:
        return f"are multiplied by {factor:,.6g}"
    return f"{'rise' if factor > 1 else 'fall'} by {_round_percent(abs(factor - 1))}"


def _round_percent(share: float) -> str:
    """With no zeros that the user did not write."""
    return f"{100 * share:.4g}%" if 1e-6 < abs(share) < 10 or share == 0 else percent(share)


def _where(shock: Mapping[str, Any]) -> Iterator[str]:
    def labels(key: str) -> str:
        return listed(shock[key], _MOST_LABELS)

    if "largest" in shock:
        yield f"for single firms (largest = {shock['largest']})"
    if "exporter" in shock:
        yield f"from {labels('exporter')}"
    if "importer" in shock:
        yield f"{'to' if 'exporter' in shock else 'on imports into'} {labels('importer')}"
    on_countries = shock["instrument"] in _ON_COUNTRIES
    if "country" in shock:
        yield f"{'in' if on_countries else 'to and from'} {labels('country')}"
    if not shock.keys() & {*_ROLES, "file"}:
        yield "in every country" if on_countries else "between all countries"
    if "sector" in shock:
        yield f"in {labels('sector')}"

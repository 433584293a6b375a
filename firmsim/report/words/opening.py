"""What a report and a notebook show first."""

from dataclasses import dataclass

from firmsim.report.listing import Listing
from firmsim.report.words import countries, estimates, firms, policy
from firmsim.report.words.phrases import Record, Tables

# Each gives one paragraph, or nothing.
_PARAGRAPHS = (
    estimates.validation_words,
    estimates.estimate_words,
    firms.moment_table_words,
    policy.sizing_words,
    countries.equilibrium_words,
    countries.finite_words,
    countries.markup_words,
    policy.comparison_words,
    policy.sensitivity_words,
    policy.cost_words,
    firms.firm_words,
)
_MAIN_TABLES = (estimates.main_table, policy.main_table, countries.main_table, firms.main_table)
_DISTRUST = "Do not quote the figures below until you know why."


@dataclass(frozen=True)
class StatedVerdict:
    passed: bool | None
    text: str

    @property
    def word(self) -> str:
        return {True: "Passed", False: "Failed", None: "No verdict"}[self.passed]


def title_of(record: Record) -> str:
    return str(record.get("title") or record["kind"].capitalize())


def answer_in_words(tables: Tables, record: Record) -> list[str]:
    """Paragraphs. A failed verdict goes before them."""
    return list(filter(None, (" ".join(words(tables, record)) for words in _PARAGRAPHS)))


def main_table(tables: Tables, record: Record) -> Listing | None:
    """The table that answers the run's question, with changes in percent."""
    return next(filter(None, (make(tables, record) for make in _MAIN_TABLES)), None)


def stated_verdict(tables: Tables, record: Record) -> StatedVerdict | None:
    if not (verdict := record.get("verdict")):
        return None
    passed = None if verdict.get("passed") is None else bool(verdict["passed"])
    text = verdict.get("text", "")
    if passed is False and "validation" not in tables:
        text = f"{text} {_DISTRUST}"
    return StatedVerdict(passed, text)


def split_notes(record: Record) -> tuple[list[str], list[str]]:
    """The notes that qualify the answer, which the summary prints too; and those on the data."""
    notes = list(dict.fromkeys(record.get("notes", ())))
    on_answer = [note for note in notes if note in record["summary"]]
    return on_answer, [note for note in notes if note not in on_answer]

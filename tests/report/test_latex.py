"""Tables as LaTeX: the numbers that they hold, and that no label is run."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.commands import firmsim
from support.results import AWKWARD_LABELS, Tables

import firmsim as fs

KINDS = Path(__file__).parents[1] / "storage" / "fixtures" / "format-1-kinds"
LABELS = [r"\input{x}", "a&b_c%d#e", "[3pt]", "*", "~^^5c", "a--b", "two\n\nlines", "σ ≤ 1", "!`"]


def rows(text):
    lines = [line.removesuffix(r" \\") for line in text.splitlines() if line.endswith(r" \\")]
    return [line.split(" & ") for line in lines]


def test_the_main_table_has_percent_changes_and_a_named_one_the_stored_values():
    saved = fs.load(KINDS / "equilibrium")
    welfare = saved.countries.set_index("country")["welfare"]
    head, *body = rows(fs.to_latex(saved))
    assert head[:2] == ["Country", "Welfare"]
    assert {row[0]: float(row[1]) for row in body} == (100 * (welfare - 1)).round(3).to_dict()
    _, *body = rows(fs.to_latex(saved, "countries", decimals=2))
    assert [row[1] for row in body] == [f"{value:.2f}" for value in welfare]


def test_estimates_stand_side_by_side_over_their_standard_errors():
    text = fs.to_latex({"A & B": KINDS / "estimate-melitz", "C": KINDS / "estimate-two_stage"})
    assert rows(text)[:5] == [
        ["", r"A \& B", "C"],
        [r"$\theta$", "4.484", "4"],
        ["", "(0.063)", ""],
        [r"$\sigma$", "3.8", "2.832"],
        ["", "", "(0.225)"],
    ]
    assert ["Observations", "36", "526"] in rows(text)


def test_a_standard_error_moves_beside_its_number():
    table = pd.DataFrame({"a": [-2.5, 3e-9], "b": [np.inf, 1e3], "a_std_error": [0.123, np.nan]})
    assert rows(fs.to_latex(table.assign(empty=np.nan))) == [
        ["A", "", "B"],
        ["$-$2.500", "(0.12)", r"$\infty$"],
        [r"$3.00\times10^{-9}$", "", "1,000"],
    ]


def test_labels_are_text():
    cells = [row[0] for row in rows(fs.to_latex(pd.DataFrame({"x": 1}, index=LABELS)))[1:]]
    assert cells == [
        r"\textbackslash{}input\{x\}",
        r"a\&b\_c\%d\#e",
        "{[}3pt]",
        "{*}",
        r"\textasciitilde{}\textasciicircum{}\textasciicircum{}5c",
        "a-{}-b",
        "two lines",
        r"$\sigma$ $\le$ 1",
        r"!\textasciigrave{}",
    ]
    assert "XeLaTeX" in fs.to_latex(pd.DataFrame({"label": ["中国"]}))


def test_a_failed_verdict_is_said_in_a_comment_that_a_label_cannot_leave():
    table = pd.DataFrame({"x": [1]})
    verdict = {"passed": False, "text": "In a\n\\input{x}."}
    text = fs.to_latex(Tables({}, {"verdict": verdict}, _tables={"a": table}), "a")
    assert r"% FAILED. In a \input{x}." in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((KINDS / "equilibrium", "countrys"), "Did you mean 'countries'"),
        (({"a": KINDS / "equilibrium"},), "'a' has none"),
        ((pd.DataFrame({"x": range(2001)}),), "2,001 rows"),
        ((pd.DataFrame(),), "empty"),
        ((pd.DataFrame([[1, 2]], columns=["x", "x"]),), "two columns named 'x'"),
        ((3,), "needs a result"),
    ],
)
def test_what_cannot_be_set_is_refused(arguments, message):
    with pytest.raises(fs.InputError, match=message):
        fs.to_latex(*arguments)


def test_the_command_writes_each_table_and_lists_it_in_the_record(tmp_path):
    folder = shutil.copytree(KINDS / "estimate-bejk", tmp_path / "run")
    assert firmsim("report", folder, "--latex").status == 0
    written = {path.name for path in folder.glob("*.tex")}
    assert written == {"table-main.tex", "table-estimates.tex", "table-moment_fit.tex"}
    assert written <= set(fs.load(folder).record()["files"])
    assert (folder / "table-main.tex").read_text(encoding="utf-8") == fs.to_latex(folder)


def test_every_stored_table_is_set_and_compiles_where_there_is_a_tex(tmp_path):
    latin = [label for label in [*AWKWARD_LABELS, *LABELS] if label != "中国"]
    texts = [fs.to_latex(pd.DataFrame({label: [1.5] for label in latin}, index=["a"]).T)]
    for saved in map(fs.load, sorted(KINDS.iterdir())):
        names = [name for name, table in saved.tables().items() if len(table)]
        texts += [fs.to_latex(saved, name) for name in [None, *names]]
    for text in texts:
        assert len({len(row) for row in rows(text)}) == 1
        assert ("{longtable}" in text) == (len(rows(text)) > 46)
    if shutil.which("pdflatex"):
        preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
        paper = "\n\n".join([preamble, *texts, r"\end{document}"])
        (tmp_path / "paper.tex").write_text(paper, encoding="utf-8")
        command = ["pdflatex", "-interaction=batchmode", "-no-shell-escape", "paper.tex"]
        assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0

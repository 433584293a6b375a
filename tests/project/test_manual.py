"""The manual's examples and notebooks run, and show what its pages say that they do."""

import os
import re
import shlex
from pathlib import Path

import pytest
from blocks import FENCED, PAGES, blocks_of, commands_in
from outputs import figures_of, rerun
from support.commands import ROOT, require_real_data_if_named

from firmsim.cli.commands import parse

NOTEBOOKS = sorted((ROOT / "docs" / "notebooks").glob("*.ipynb"))
NUMBER = re.compile(r"[-+]?\d[\d,]*(?:\.(\d+))?(?:e([-+]?\d+))?")
TIME = re.compile(r"\bin\s+[\d.]+\s+s\b")
STALE = "Its output is out of date. Run make docs-refresh."


def name(path):
    return str(path.relative_to(ROOT))


def first_difference(old, new):
    """Another processor may round the last digit the other way, and has its own times."""
    old, new = (TIME.sub("", text) for text in (old, new))
    old_words, new_words = (NUMBER.sub(" # ", text).split() for text in (old, new))
    for k, (was, now) in enumerate(zip([*old_words, None], [*new_words, None], strict=False)):
        if was != now:
            return f"{old_words[k : k + 8]} is now {new_words[k : k + 8]}"
    for was, now in zip(NUMBER.finditer(old), NUMBER.finditer(new), strict=True):
        before, after = (float(number[0].replace(",", "")) for number in (was, now))
        last_digit = 10.0 ** (int(was[2] or 0) - len(was[1] or ""))
        if abs(after - before) > max(1.5 * last_digit, 1e-4 * abs(before), 1e-9):
            return f"{was[0]} is now {now[0]}"
    return None


def test_output_may_differ_only_in_times_and_last_digits():
    old = "Solved in 0.31 s, to 2e-15. Welfare +1.234 (0.012)."
    assert not first_difference(old, "Solved in 12 s, to 8e-16. Welfare  +1.235 (0.013).")
    assert first_difference(old, old.replace("1.234", "1.244"))
    assert first_difference(old, old.replace("+", "-"))
    assert first_difference(old, old + " FAILED.")


@pytest.fixture
def data_from_any_folder(monkeypatch):
    if folder := os.environ.get("FIRMSIM_DATA"):
        monkeypatch.setenv("FIRMSIM_DATA", str(Path(folder).resolve()))


def has_examples(page):
    blocks = blocks_of(page.read_text(encoding="utf-8"))
    return any(block.language == "python" or block.output for block in blocks)


@pytest.mark.usefixtures("data_from_any_folder")
@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=name)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, request):
    text = page.read_text(encoding="utf-8")
    code = "".join(block.body for block in blocks_of(text))
    configs = [path for path in (ROOT / "configs").glob("*.toml") if path.name in code]
    require_real_data_if_named(code + "".join(path.read_text("utf-8") for path in configs), request)
    assert first_difference(text, rerun(page, tmp_path)) is None, STALE
    assert [figure for figure in figures_of(page) if not (tmp_path / figure.name).exists()] == []


def shown(notebook):
    """What the cells show in words. Standard error has progress, which depends on the time."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = [output.text for output in outputs if output.get("name") == "stdout"]
    values = [output.data["text/plain"] for output in outputs if "execution_count" in output]
    return "\n".join(printed + values)


@pytest.mark.usefixtures("data_from_any_folder", "real_data")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_notebooks_run_and_show_what_is_saved(path, tmp_path):
    pytest.importorskip("nbclient")
    import nbformat
    from notebooks import executed

    saved = nbformat.read(path, as_version=4)
    assert first_difference(shown(saved), shown(executed(path, tmp_path))) is None, STALE


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_commands_configs_and_links_exist(page):
    """`make docs` checks the anchors too, but not the README."""
    text = page.read_text(encoding="utf-8")
    for block in blocks_of(text):
        if block.language in ("sh", "bash", "console"):
            assert all(callable(parse(shlex.split(c, comments=True))) for c in commands_in(block))
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", text))
    paths = [ROOT / path for path in re.findall(r"\bconfigs/[\w-]+\.toml", text)]
    paths += [page.parent / link for link in re.findall(r"\]\(([\w./-]+)(?:#[^)]*)?\)", prose)]
    assert [str(path) for path in paths if not path.exists()] == []

"""Each public name explains itself: to `help`, to an editor and to a type checker."""

import ast
import doctest
import inspect
import re
import subprocess
import sys
import warnings

import pytest
from support.source import MODULES, PACKAGE

import firmsim as fs

each_name = pytest.mark.parametrize("name", fs.__all__)


def own_docstring(value):
    return inspect.cleandoc(value.__doc__ or "")


def section(docstring, *titles):
    """The text under these headings."""
    parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", docstring)
    return "\n".join(
        text for title, text in zip(parts[1::2], parts[2::2], strict=True) if title in titles
    )


def undescribed(function, docstring):
    """The parameters with no entry of their own, or none shared as in `a, b`."""
    text = section(docstring, "Parameters", "Attributes")
    entries = re.findall(r"(?m)^(\S.*)\n {4}\S", text)
    described = {word for entry in entries for word in re.findall(r"\w+", entry.split(":")[0])}
    names = inspect.signature(function).parameters
    return [name for name in names if name not in {*described, "self"} and name[0] != "_"]


@each_name
def test_the_docstring_has_every_parameter_and_what_comes_back(name):
    value = getattr(fs, name)
    docstring = own_docstring(value)
    assert docstring
    if not (inspect.isclass(value) and issubclass(value, Exception)):
        assert undescribed(value, docstring) == []
    if not inspect.isclass(value):
        assert section(docstring, "Returns").strip()


@each_name
def test_the_example_runs_and_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        own_docstring(getattr(fs, name)), {}, name, None, 0
    )
    assert any(step.want for step in example.examples), "it shows no result"
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.FirmsimWarning)
        runner.run(example, out=report.append)
    assert runner.failures == 0, "".join(report)


def test_editors_see_the_names_that_the_package_hands_out():
    seen = {
        alias.asname: node.module
        for node in ast.walk(MODULES["firmsim"])
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.asname
    }
    assert seen == fs._HOME


USERS_SCRIPT = """
import firmsim as fs

equilibrium = fs.solve(fs.load_dataset("synthetic"), fs.EK(theta=4))
simulation = fs.simulate(equilibrium)
reveal_type(simulation)
reveal_type(simulation.passed)
fs.simulate(equilibrium, draws="many")
simulation.momments
fs.simulat
"""


def test_a_users_type_checker_sees_real_types(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "script.py").write_text(USERS_SCRIPT, encoding="utf-8")
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--strict",
        "--no-error-summary",
        tmp_path / "script.py",
    ]
    done = subprocess.run(command, cwd=PACKAGE.parent, capture_output=True, text=True)
    by_line = dict(re.findall(r"script\.py:(\d+): (.*)", done.stdout))
    assert by_line.keys() == {"6", "7", "8", "9", "10"}, done.stdout
    assert "Simulation" in by_line["6"]
    assert "bool" in by_line["7"]
    assert "arg-type" in by_line["8"]
    assert "attr-defined" in by_line["9"]
    assert "attr-defined" in by_line["10"]

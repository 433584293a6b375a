"""Printing where the output is cp1252, as a pipe or a log file is on Windows."""

import ast
import contextlib
import errno
import io
import os

import pytest
from support.commands import ROOT, SMALL_RUN, start, write_config
from support.windows import Windows

import firmsim as fs
from firmsim.cli import execute
from firmsim.cli.output import show


def printed(value, encoding="cp1252"):
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding, newline="")
    with contextlib.redirect_stdout(stream):
        print(value, flush=True)
    return stream.buffer.getvalue().decode(encoding)


def test_a_comparison_of_models_prints():
    world = fs.load_dataset("synthetic")
    comparison = fs.compare_models(world, fs.Melitz(theta=5, sigma=4), shocks=[fs.Iceberg(0.9)])
    assert "Models at the same sigma" in printed(comparison)
    assert "Models at the same sigma" in printed(comparison.summary())


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932", "ascii"])
def test_an_error_prints(encoding):
    with pytest.raises(fs.InputError) as refusal:
        fs.BEJK(theta=2, sigma=4)
    assert "must exceed sigma" in printed(refusal.value, encoding)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("θ/(σ − 1)", "theta/(sigma - 1)"),
        ("Côte d'Ivoire × 2", "Côte d'Ivoire × 2"),
        ("Česko, 中国", r"\u010cesko, \u4e2d\u56fd"),
        ("Ασία", r"\u0391\u03c3\u03af\u03b1"),  # a Greek word holds no symbols
    ],
)
def test_only_what_the_output_lacks_is_rewritten(text, expected):
    assert printed(fs.InputError(text)) == expected + "\n"
    assert printed(fs.InputError(text), "utf-8") == text + "\n"


def test_a_command_spells_out_symbols(tmp_path):
    config = write_config(tmp_path, SMALL_RUN.replace("theta = 3.6", "theta = 2"))
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    with start("check", config, env=environment, encoding="cp1252") as process:
        _, err = process.communicate()
    assert process.returncode == 2
    assert "must exceed sigma - 1" in err


@pytest.mark.parametrize(
    "command", ["", "demo", "run", "solve", "estimate", "check", "validate", "report"]
)
def test_help_needs_no_character_that_the_output_lacks(command):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    with contextlib.redirect_stdout(stream):
        assert execute([*command.split(), "--help"]) == 0
    assert b"Usage" in stream.buffer.getvalue()


def test_a_closed_pipe_on_windows_is_a_closed_pipe(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    Windows(monkeypatch)
    with contextlib.redirect_stdout(Closed()), pytest.raises(BrokenPipeError):
        show("a summary")


def opens_text_in_the_default_encoding(call):
    name = getattr(call.func, "attr", getattr(call.func, "id", ""))
    if any(keyword.arg == "encoding" for keyword in call.keywords):
        return False
    if name == "read_text":
        return not call.args
    if name in ("write_text", "TextIOWrapper"):
        return len(call.args) < 2
    if name != "open" or ast.unparse(call.func) == "os.open":
        return False
    constants = [argument.value for argument in call.args if isinstance(argument, ast.Constant)]
    if any("b" in str(mode) for mode in constants):
        return False
    # A method with no mode is the data reader's own `open` or an archive's. Both give bytes.
    return isinstance(call.func, ast.Name) or bool(constants)


def test_every_text_file_names_its_encoding():
    found = [
        f"{path}:{node.lineno}"
        for folder in ("firmsim", "validation")
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and opens_text_in_the_default_encoding(node)
    ]
    assert found == []


def test_a_result_with_labels_that_the_output_lacks_prints(tmp_path):
    flows = "exporter,importer,value\nČesko,Česko,8\nČesko,中国,2\n中国,Česko,2\n中国,中国,5\n"
    (tmp_path / "flows.csv").write_text(flows, encoding="utf-8")
    world = fs.read_world(tmp_path / "flows.csv")
    solved = fs.solve(world, fs.EK(theta=4), shocks=[fs.Iceberg(0.9)])
    assert r"\u010cesko" in printed(solved)
    assert r"\u010cesko" in printed(fs.load(solved.save(tmp_path / "out", report=False)))
    assert "Česko" in printed(solved, "utf-8")

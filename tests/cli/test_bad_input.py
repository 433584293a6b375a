"""Bad input gets status 2 and one message, before any long work and with nothing written."""

import pytest
from support.commands import SMALL_RUN, firmsim, write_config
from support.results import snapshot

import firmsim as fs

FLOWS = "exporter,importer,value\nA,A,8\nA,B,2\nB,A,2\nB,B,5\n"
FROM_FILE = SMALL_RUN.replace('dataset = "synthetic"', 'flows = "flows.csv"')


@pytest.fixture(autouse=True)
def no_long_work(monkeypatch):
    monkeypatch.setattr("firmsim.simulate", lambda *_, **__: pytest.fail("simulated"))


def refusal(folder, *arguments):
    before = snapshot(folder)
    status, out, err = firmsim(*arguments)
    assert (status, out, err.count("Error:")) == (2, "", 1), err
    assert snapshot(folder) == before
    return err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed = 1", "sed = 1", "[simulation] key 'sed'. Did you mean 'seed'?"),
        ("theta", "thetta", "Did you mean 'theta'?"),
        ("[simulation]", "[simulations]", "section 'simulations'. Did you mean 'simulation'?"),
        ("factor", "factr", "[[shock]] number 1 key 'factr'. Did you mean 'factor'?"),
        ("seed = 1", "deficits = 'remove'", "Move it to [equilibrium]"),
        ("[data]", "draws = 5\n[data]", "Move it to [simulation]"),
        ("[[shock]]", "[shock]", "Write [[shock]]"),
        ("[simulation]", "[[simulation]]", "[simulation] should be a table"),
        ('instrument = "iceberg"', "", "instrument is missing"),
        ("instrument", "kind", "[[shock]] number 1 has no key kind. Write instrument in its place"),
        ("seed = 1", "[compare]\nkind = ['melitz']", "[compare] has no key kind. Write kinds"),
        ("seed = 1", "kind = 'bejk'", "Move it to [model]"),
        ('"iceberg"', '"icebreg"', "Did you mean 'iceberg'?"),
        ("0.9", "nan", "factor is nan"),
        ("0.9", "true", "shock factor is true or false"),
        ("0.9", "0.9\nexporter = 'Aldr'", "Did you mean 'Alder'?"),
        ("seed = 1", "home = 'Aldr'", "Did you mean 'Alder'?"),
        ("theta = 3.6", "theta = 2.79", "must exceed sigma − 1"),
        ("200_000", "-5", "draws"),
        ('"bejk"', "bejk", "not valid TOML: Invalid value (at line 5"),
        ('dataset = "synthetic"', 'flows = "C:\\Users\\x.csv"', "Windows path"),
        ('dataset = "synthetic"', "flows = 3", "file name in quotes"),
        ('dataset = "synthetic"', 'flows = "absent.csv"', "absent.csv"),
        ('[data]\ndataset = "synthetic"', "", "[data] is missing"),
        ('[model]\nkind = "bejk"\ntheta = 3.6\nsigma = 3.79', "", "needs a [model] table"),
        ('"synthetic"', '"france1986"', "A [[shock]] needs trade flows"),
        ("seed = 1", "[estimate]\nmethod = 'gravty'", "Did you mean 'gravity'?"),
    ],
)
def test_a_bad_config(tmp_path, old, new, message):
    config = write_config(tmp_path, SMALL_RUN.replace(old, new))
    assert message in refusal(tmp_path, "run", config, "--out", tmp_path / "out")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed = 1", "seed = " + "9" * 5000, "the value on line 13 is too large a number"),
        ("seed = 1", "seed = 0x" + "f" * 5000, "simulation seed is too large a number"),
        ("3.6", "9" * 400, "model theta is too large a number"),
        ("0.9", "-" + "9" * 400, "shock factor is too large a number"),
        ("0.9", "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("0.9", "{a = " * 5000 + "1" + "}" * 5000, "nested too deeply"),
        ("theta", "theta" + ".a" * 1500, "nested too deeply"),
        ('dataset = "synthetic"', 'flows = "a\\u0000.csv"', "data flows holds a null character"),
        ("seed = 1", "seed = '" + "9" * 5000 + "'", "[simulation] seed is '999"),
    ],
    ids=lambda text: text[:20],
)
def test_a_value_that_python_cannot_hold_gets_a_short_message(tmp_path, old, new, message):
    config = write_config(tmp_path, SMALL_RUN.replace(old, new))
    said = refusal(tmp_path, "run", config, "--out", tmp_path / "out")
    assert message in said
    assert len(said) < len(str(config)) + 400


@pytest.mark.parametrize("flag", ["--draws", "--seed", "--threads"])
@pytest.mark.parametrize("value", ["9" * 5000, "1e5000"], ids=["digits", "exponent"])
def test_a_huge_flag_is_called_too_large(tmp_path, flag, value):
    said = refusal(tmp_path, "run", write_config(tmp_path), "--out", tmp_path / "out", flag, value)
    assert f"{flag}: It is too large" in said


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        (FLOWS.replace("B,A,2", "B,A,-2"), "negative"),
        (FLOWS.replace("B,A,2", "B,A,"), "empty"),
        ("exporter,importer,value\nA,B,2\nB,A,2\n", "domestic"),
    ],
)
def test_bad_flows_leave_earlier_results(tmp_path, flows, message):
    config, out = write_config(tmp_path, FROM_FILE), tmp_path / "out"
    (tmp_path / "flows.csv").write_text(FLOWS)
    assert firmsim("solve", config, "--out", out, "--no-report").status == 0
    (tmp_path / "flows.csv").write_text(flows)
    assert message in refusal(tmp_path, "run", config, "--out", out)
    assert message in refusal(tmp_path, "check", tmp_path / "flows.csv")
    assert len(fs.load(out).countries) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rn", 'Did you mean "run"?'),
        ("run config.toml", "--out"),
        ("run absent.toml --out out", "Cannot read the config absent.toml"),
        ("run . --out out", "Cannot read the config"),
        ("run config.toml --out out --drws 5", "--draws"),
        ("run config.toml --out out --draws 1.5", "whole number"),
        ("run config.toml --out out --draws 0", "draws"),
        ("run config.toml --out out --seed=-1", "seed"),
        ("run config.toml --out out --threads 0", "threads is 0"),
        ("run config.toml --out config.toml", "is a file"),
        ("run config.toml --out .", "flows.csv is not a result"),
        ("estimate config.toml --out out", "needs a [estimate] table"),
        ("check config.toml --year 2006", "Put --year in its [data]"),
        ("report out", "Give a folder of results"),
        ("run ~no_such_user/config.toml --out out", "no such home folder"),
        ("run config.toml --out ~no_such_user", "no such home folder"),
        ("report ~no_such_user", "no such home folder"),
        ("validate no_such_group", "Unknown group"),
    ],
)
def test_a_bad_command_line(tmp_path, monkeypatch, arguments, message):
    write_config(tmp_path, FROM_FILE)
    (tmp_path / "flows.csv").write_text(FLOWS)
    monkeypatch.chdir(tmp_path)
    assert message in refusal(tmp_path, *arguments.split())

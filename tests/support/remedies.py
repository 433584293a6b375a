"""Follow the remedies in a refusal as a user would, from its words alone."""

import re
import tomllib
from dataclasses import replace

import pandas as pd

import firmsim as fs


def refusal_of(error=fs.ConvergenceError, **arguments):
    try:
        fs.solve(**arguments)
    except error as caught:
        return str(caught)
    raise AssertionError("It was not refused.")


def remedies_in(message):
    return re.split(r"\(\d\) ", message)[1:]


def following(remedy, reread=None, **arguments):
    """The arguments of `solve` after one remedy. `reread` reads the data with more options."""
    world = arguments["world"]
    model = arguments["model"]
    models = dict(model) if isinstance(model, dict) else dict.fromkeys(world.sectors, model)
    changed = dict(arguments)
    for where, keys in re.findall(r"In (.+?), set (.+?)\.(?: |$)", remedy):
        keys = _keys(keys)
        for name in world.sectors if where == "every sector" else where.split(", "):
            is_new = keys.get("kind") == "armington"
            models[name] = (
                fs.Armington(sigma=keys["sigma"]) if is_new else replace(models[name], **keys)
            )
    changed["model"] = models
    for name, keys in re.findall(r"For (production|demand), set (.+?)\.(?: |$)", remedy):
        changed[name] = replace(arguments[name], **_keys(keys))
    if 'Set deficits = "remove"' in remedy:
        changed["deficits"] = "remove"
    if least := re.search(r"min_value_added = ([\d.]+),", remedy):
        changed["world"] = (reread or _rejoined(world))(min_value_added=float(least[1]))
    if part := re.search(r"Take (\d+)% of the shock", remedy):
        changed["shocks"] = part_of(arguments["shocks"], int(part[1]) / 100)
    return changed


def part_of(shock, part):
    """For a factor on costs or productivity."""
    return replace(shock, factor=shock.factor**part)


def _keys(text):
    return tomllib.loads(text.replace(" and ", "\n"))


def _rejoined(world):
    """A World made in Python meets the reader's options when its own tariffs are joined."""
    rates = world.to_frame().query("exporter != importer").drop(columns="value")
    return lambda **options: fs.join_tariffs(
        world, pd.DataFrame(rates), tariff_unit="fraction", **options
    )

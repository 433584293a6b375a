"""The one list of estimation methods. It only names their functions, so it imports none."""

from dataclasses import dataclass

from firmsim.errors import unknown_name


@dataclass(frozen=True)
class Method:
    """What a config needs to know of a method, beyond the signature of its function."""

    function: str  # its public name
    from_model: tuple[str, ...] = ()  # options that [model] may give in place of [estimate]
    only_from_model: tuple[str, ...] = ()  # options that are no keys of [estimate]
    from_simulation: tuple[str, ...] = ()  # likewise, for [simulation]
    files: tuple[str, ...] = ()  # tables that [estimate] names, since [data] has no key for them
    simulates: bool = False  # whether it draws at random even with no bootstrap


METHODS = {
    "gravity": Method("estimate_gravity", from_model=("theta",), files=("wages",)),
    "price_gaps": Method("estimate_price_gaps", from_model=("kind", "sigma"), simulates=True),
    "two_stage": Method("estimate_two_stage", from_model=("theta",)),
    "melitz": Method("estimate_melitz", from_model=("sigma",)),
    "ekk": Method(
        "estimate_ekk",
        from_model=("distribution",),
        only_from_model=("sigma",),
        from_simulation=("home", "draws"),
        files=("table",),
        simulates=True,
    ),
    "ekk_table": Method("ekk_moment_table", from_simulation=("home",)),
    "bejk": Method(
        "estimate_bejk",
        from_simulation=("home", "draws", "labour_share"),
        simulates=True,
    ),
}


def method_named(name: object) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise unknown_name("estimation method", name, METHODS)
    return METHODS[name]

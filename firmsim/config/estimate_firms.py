"""From a config to a call, for the methods that use firms. Each takes its data in its own way."""

import warnings
from collections.abc import Callable
from typing import Any

import firmsim
from firmsim.config.estimate_request import EstimateRequest
from firmsim.data.datasets.loading import dataset_named
from firmsim.data.firm_tables import moments_beside
from firmsim.errors import FirmsimWarning
from firmsim.messages import warned
from firmsim.results import Result
from firmsim.runtime.display import say


def _ekk(request: EstimateRequest) -> Result:
    from firmsim.estimation.ekk.reading import moments_file  # slow to import

    inputs = request.inputs
    options = _with_borrowed(request)
    if inputs.firms is not None:
        _require_home(request, options)
        if "sellers" in inputs.present:
            request.warn_of_unused(["[data] sellers"])
        return request.call(inputs.firms, options)

    if "table" in options:
        options["table"] = moments_beside(moments_file(options["table"]), {}, inputs.options)
    elif inputs.dataset and "moments" in dataset_named(inputs.dataset).tables:
        options["table"] = firmsim.load_table(inputs.dataset, "moments")
        if "threshold" not in options:
            warned(dataset_named(inputs.dataset).notes)  # which say what is not recorded
    else:
        raise request.needs(
            "firms in [data], or a table of their moments as table in [estimate]. Add one of them."
        )
    return request.call(None, options | {"sellers": inputs.sellers})


def _ekk_table(request: EstimateRequest) -> Result:
    """Warnings can quote a firm's name or sales, so they are shown and not saved."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FirmsimWarning)
        try:
            return _tabulate(request)
        finally:
            for text in dict.fromkeys(str(each.message) for each in caught):
                say(f"Warning: {text}")


def _tabulate(request: EstimateRequest) -> Result:
    options = _with_borrowed(request)
    if "firms" not in request.inputs.present:
        raise request.needs("firms. Add them to [data].")
    _require_home(request, options)
    unused = [key for key in ("bootstrap", "seed") if key in options]
    request.warn_of_unused(unused)
    used = {key: value for key, value in options.items() if key not in unused}
    return request.call(request.inputs.firms, used)


def _bejk(request: EstimateRequest) -> Result:
    options = _with_borrowed(request)
    if request.inputs.world is None:
        raise request.needs("trade shares. Add flows or dataset to [data].")
    _require_home(request, options)
    if options.keys().isdisjoint(("size_advantage", "productivity_advantage")):
        options["firms"] = request.inputs.firms
    elif "firms" in request.inputs.present:
        request.warn_of_unused(["[data] firms"], "To measure the advantages there, remove them.")
    return request.call(request.inputs.world, options)


FROM_FIRMS: dict[str, Callable[[EstimateRequest], Result]] = {
    "ekk": _ekk,
    "ekk_table": _ekk_table,
    "bejk": _bejk,
}


def _with_borrowed(request: EstimateRequest) -> dict[str, Any]:
    """The keys of [estimate], and those that the method takes from [simulation] and [model]."""
    method = request.method
    wanted = {
        "simulation": set(method.from_simulation),
        "model": {*method.from_model, *method.only_from_model},
    }
    if method.simulates:
        wanted["simulation"].add("seed")

    borrowed = {}
    unused = []
    for table, keys in wanted.items():
        section = getattr(request.config, table)
        given = {} if section is None else section.model_dump(exclude_unset=True)
        for key, value in given.items():
            if key in keys and key not in request.options:
                borrowed[key] = value
            elif key != "kind":
                unused.append(f"[{table}] {key}")

    advice = ""
    if request.takes("fixed") and any(key.startswith("[model]") for key in unused):
        advice = "To hold a parameter, put it in [estimate.fixed]."
    request.warn_of_unused(unused, advice)
    return borrowed | request.options


def _require_home(request: EstimateRequest, options: dict[str, Any]) -> None:
    if "home" not in options:
        raise request.needs("to know whose firms these are. Add home to [simulation].")

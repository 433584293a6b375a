"""From a config to a call, for the methods that use country data."""

from typing import Any

from firmsim.config.estimate_keys import required_keywords
from firmsim.config.estimate_request import EstimateRequest
from firmsim.results import Result


def estimate_from_countries(request: EstimateRequest) -> Result:
    options = _from_model(request) | request.options
    simulation = request.config.simulation
    draws_at_random = request.method.simulates or bool(options.get("bootstrap"))
    if draws_at_random and request.takes("seed") and "seed" in simulation.model_fields_set:
        options.setdefault("seed", simulation.seed)

    if lacking := [name for name in required_keywords(request.method) if name not in options]:
        raise request.needs(f"{lacking[0]}. Add it to [estimate].")
    if "flows" not in request.inputs.present:
        raise request.needs("flows or a dataset in [data].")

    # Every [estimate] table takes these two keys, though gravity draws nothing.
    if not request.takes("bootstrap") and options.pop("bootstrap", 0):
        request.warn_of_unused(["bootstrap"])
    if not request.takes("seed") and options.pop("seed", None) is not None:
        request.warn_of_unused(["seed"])
    return request.call(request.inputs, options)


def _from_model(request: EstimateRequest) -> dict[str, Any]:
    if request.config.model is None:
        return {}
    given = request.config.model.model_dump(exclude_defaults=True)
    wanted = {*request.method.from_model, *request.method.only_from_model} - request.options.keys()
    if "wages" in request.options:  # theta is then estimated
        wanted.discard("theta")
    unused = [key for key in given if key not in wanted and key != "kind"]
    request.warn_of_unused([f"[model] {key}" for key in unused])
    return {key: value for key, value in given.items() if key in wanted}

"""`fit = "likelihood"`: from firms to an estimate, with its errors, intervals and tests."""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmsim.errors import ConvergenceError, InputError
from firmsim.estimation.core.bootstrap import stream
from firmsim.estimation.core.parameters import Space
from firmsim.estimation.core.remarks import Remarks
from firmsim.estimation.core.result import Estimate, make_estimate
from firmsim.estimation.ekk.likelihood import reporting
from firmsim.estimation.ekk.likelihood.comparison import VuongTest, compare
from firmsim.estimation.ekk.likelihood.counts import count_test
from firmsim.estimation.ekk.likelihood.function import Likelihood
from firmsim.estimation.ekk.likelihood.parameters import Translation, starting_forms
from firmsim.estimation.ekk.likelihood.ranks import form_of
from firmsim.estimation.ekk.likelihood.records import Records
from firmsim.estimation.ekk.likelihood.restriction import Restriction
from firmsim.estimation.ekk.likelihood.sandwich import Sandwich, sandwich
from firmsim.estimation.ekk.likelihood.search import (
    LEAST_OWN,
    LEAST_SPREAD,
    SETTLED,
    Summit,
    climb,
    climb_holding,
    measured_at,
)
from firmsim.estimation.ekk.likelihood.starts import pareto_summit
from firmsim.estimation.ekk.tabulation import ReadFirms
from firmsim.models.ekk import EKK
from firmsim.runtime.display import progress

_LOGNORMAL_ONLY = ("thinning", "precision")
_FEWEST_IN_TWO_MARKETS = 10
_SETTLED_RIVAL = 0.01  # only its likelihood is wanted
_ORDINARY_Q = 0.25  # 1/θ̃
_LONG_CLIMB = 10.0  # in the log likelihood


@dataclass(frozen=True, kw_only=True)
class LikelihoodOptions:
    distribution: str
    space: Space
    start: Mapping[str, float]
    starts: int
    sigma: float | None
    bootstrap: int
    seed: int
    threads: int | None


def estimate_by_likelihood(
    read: ReadFirms, options: LikelihoodOptions, settings: Mapping[str, Any], remarks: Remarks
) -> Estimate:
    for note in read.notes:
        remarks.note(note)
    sample = read.sample
    records = Records.of(sample, home_required=read.all_sell_at_home)
    if read.all_sell_at_home:
        remarks.note(
            "Every firm sells at home, so those that only export are taken to be left out of the "
            "data. The likelihood is that of the firms with recorded home sales."
        )
    _require_firms_in_two_markets(records)
    # The pivot is amid the data, where the two distributions' other parameters mean the same.
    pivot = float(np.average(np.log(records.sellers), weights=records.sellers))
    translation = Translation(pivot)
    held = translation.held(options.space.fixed, records.sellers.max())
    shared = {name: value for name, value in held.items() if name not in _LOGNORMAL_ONLY}
    starts = starting_forms(options.start, options.starts, shared)

    with progress("Likelihood", None) as advance:
        likelihood = Likelihood(
            records=records.merged(), pivot=pivot, threads=options.threads, advance=advance
        )
        restriction = Restriction(shared | {"thinning": 0.0})
        pareto, by_start = pareto_summit(likelihood, records, restriction, starts)
        is_pareto = options.distribution == "pareto"
        summit = pareto if is_pareto else _lognormal_summit(likelihood, pareto, held)
        _require_converged(summit)
        test, moment_fit, score_variance = count_test(
            likelihood, records, summit, sample.at.markets
        )
        errors = sandwich(likelihood, summit, score_variance)
        table = reporting.parameter_table(likelihood, errors, options.space, translation, remarks)
        vuong = _vuong(likelihood, pareto, errors, held, remarks)

    measures: dict[str, float] = {
        "log_likelihood": summit.value - float(np.log(sample.sales).sum()),
        "firms": sample.size,
        "rows": len(sample.sales),
        "markets": records.markets,
        **test.measures(),
    }
    test.warn_if_rejected(remarks, "The errors allow for that, but the estimates may be biased.")
    tables = {"moment_fit": moment_fit}
    tables["sellers"] = reporting.sellers_table(likelihood, summit, sample)
    if vuong is not None:
        measures |= {"vuong_z": vuong.z, "vuong_p_value": vuong.p_value}
        tables["distributions"] = reporting.distributions_table(
            vuong, options.distribution, measures["log_likelihood"], remarks
        )
    forms = errors.draws(options.bootstrap, stream(options.seed))
    draws = reporting.draws_table(forms, options.space, translation)
    sigma = _sigma(options.sigma, remarks)
    if not is_pareto:
        table = reporting.lognormal_table(table, tables["sellers"], sigma)
        draws = reporting.with_model_keys(draws, tables["sellers"], sigma)
    if forms:
        tables["bootstrap"] = draws
    estimates = table["estimate"].to_dict()
    has_home_sales = sample.at.home >= 0
    model = reporting.fitted_model(summit, estimates, sigma, remarks, has_home_sales=has_home_sales)
    return make_estimate(
        "ekk",
        estimates,
        model=model,
        std_errors=table["std_error"].to_dict(),
        intervals=table[["lower", "upper"]],
        fit=measures,
        convergence={"steps": summit.steps, "pilot_log_likelihood_by_start": by_start},
        settings={"home": sample.at.country, **settings},
        remarks=remarks,
        tables=tables,
        checksums=read.checksums,
    )


def _sigma(given: float | None, remarks: Remarks) -> float:
    if given is not None:
        return given
    default = float(inspect.signature(EKK).parameters["sigma"].default)
    remarks.note(f"The likelihood does not depend on sigma. The model takes it as {default:g}.")
    return default


def _require_firms_in_two_markets(records: Records) -> None:
    count = int(np.sum(records.markets_served > 1))
    if count < _FEWEST_IN_TWO_MARKETS:
        raise InputError(
            f"Only {count} firms sell in two or more markets, and the likelihood rests on those. "
            "Give more markets, and check that a firm has the same label in each."
        )


def _lognormal_summit(
    likelihood: Likelihood, pareto: Summit, held: Mapping[str, float], settled: float = SETTLED
) -> Summit:
    shared = {name: value for name, value in held.items() if name not in _LOGNORMAL_ONLY}
    start = pareto
    if pareto.runs_to_infinity:  # a search that began there would stall too
        start = climb_holding(likelihood, pareto, "q", _ORDINARY_Q, settled=1.0)
    summit = climb(likelihood, start.near, Restriction(shared), settled=settled)
    if summit.converged and summit.value - start.value > _LONG_CLIMB:
        # BFGS still holds some of the Pareto's curvature, and would stop short along the ridge.
        near = measured_at(likelihood, summit.point)
        summit = climb(likelihood, near, summit.restriction, settled=settled)
    for name in _LOGNORMAL_ONLY:
        if name in held:
            summit = climb_holding(likelihood, summit, name, held[name])
    return summit


def _vuong(
    likelihood: Likelihood,
    pareto: Summit,
    errors: Sandwich,
    held: Mapping[str, float],
    remarks: Remarks,
) -> VuongTest | None:
    """`errors` are those of the distribution that was asked for."""
    if held.keys() & {"q", "precision"}:  # the other distribution has no such parameter to hold
        return None
    asked_for_pareto = errors.summit.restriction is pareto.restriction
    lognormal = errors.summit
    if asked_for_pareto:
        lognormal = _lognormal_summit(likelihood, errors.summit, held, settled=_SETTLED_RIVAL)
    if pareto.converged and lognormal.converged:
        with suppress(ConvergenceError):
            return compare(likelihood, pareto, lognormal, None if asked_for_pareto else errors)
    remarks.note("The other distribution's fit did not converge, so the two are not compared.")
    return None


def _require_converged(summit: Summit) -> None:
    if summit.converged:
        return
    form = form_of(summit.point)
    cause = "The search for the likelihood's maximum did not settle. Start elsewhere, or hold a "
    cause += "parameter fixed."
    moments = 'Use fit = "moments", which needs no such shock.'
    if form.spread < 1.5 * LEAST_SPREAD:
        cause = f"The markets form an all but strict hierarchy: sigma_eta runs to 0. {moments}"
    elif form.own < 1.5 * LEAST_OWN:
        cause = f"Sales have all but no shock of their own in each market. {moments}"
    elif summit.runs_to_infinity and summit.restriction.held.get("thinning") == 0:
        cause = (
            "theta_tilde runs towards infinity: sales have a thinner tail than any Pareto gives. "
            'Set distribution = "lognormal", or check the data and the threshold, or hold it.'
        )
    raise ConvergenceError(cause)

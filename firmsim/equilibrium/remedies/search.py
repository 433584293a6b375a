"""Try repairs on a refused case until it solves, within a limit of work."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from firmsim.equilibrium.economy.faults import Fault, Faulty
from firmsim.equilibrium.remedies import repairs
from firmsim.equilibrium.remedies.repairs import Remedy, Repair, sigma_of, with_sigmas
from firmsim.equilibrium.scenarios import Case, solve_case
from firmsim.equilibrium.solver.newton import Effort
from firmsim.errors import FirmsimError
from firmsim.industries.sectors import carrying, industries_of
from firmsim.models.base import Model
from firmsim.world import World

# In the units of `Effort`: the work for a first remedy, and for all that come after it.
FIRST_EFFORT = 0.7
FURTHER_EFFORT = 0.15
DEAR = 0.02  # a refusal that took more is not tried again with free entry, once it has a remedy
MOST_ROUNDS = 10
SIGMA_WITHIN = 0.02  # of the smallest that works, as a share

# A plan meets each fault with the first of its repairs that applies.
PLANS: tuple[tuple[Repair, ...], ...] = (
    (repairs.no_deficits,),
    (repairs.less_subsistence,),
    (repairs.substitutable_factors,),
    (repairs.fixed_entry, repairs.more_value_added),
    (repairs.fixed_entry, repairs.larger_sigma),
    (repairs.smaller_shock,),
    (repairs.larger_sigma,),
    (repairs.free_entry_in_inputs,),
    (repairs.fixed_costs_in_value_added,),
)
LAST_RESORT = (repairs.no_deficits, repairs.constant_returns)


class Advice(NamedTuple):
    remedies: list[Remedy]  # under each of which the whole case was solved
    allowing_fails: bool  # whether unstable = "allow" was found to give no result either


def advice_on(case: Case, fault: Fault, cost: float) -> Advice:
    """`cost` is the work that the refusal itself took."""
    search = _Search(case, is_dear=cost > DEAR, carrier=case.world)
    for plan in PLANS:
        search.follow(plan, fault)
    if not any(remedy.case.part == 1 for remedy in search.found):
        search.left = FIRST_EFFORT / 2
        search.follow(LAST_RESORT, fault)
    if not search.found:
        search.follow((*LAST_RESORT, repairs.smaller_shock), fault)
    remedies = [search.trimmed(remedy) for remedy in search.found]
    search.left = FURTHER_EFFORT
    return Advice(remedies, fault.refusable and search.fails(replace(case, unstable="allow")))


class _Abandoned(Exception):
    """The work has run out, or the change is refused for some other reason."""


@dataclass
class _Search:
    given: Case
    is_dear: bool
    carrier: World  # with the industries of the last trial, which need no second calibration
    left: float = FIRST_EFFORT
    found: list[Remedy] = field(default_factory=list)
    tried: dict[object, Fault | None] = field(default_factory=dict)

    def follow(self, plan: tuple[Repair, ...], fault: Fault | None) -> None:
        remedy = Remedy(self.given, self.given, is_sweeping=self.is_dear)
        try:
            for _ in range(MOST_ROUNDS):
                assert fault is not None
                changed = next(filter(None, (repair(remedy, fault) for repair in plan)), None)
                if changed is None:
                    return
                remedy = changed
                if (fault := self._fault_of(remedy)) is None:
                    break
        except (_Abandoned, FirmsimError):
            return
        if fault is None and _key(remedy) not in map(_key, self.found):
            self.found.append(remedy)
            self.left = min(self.left, FURTHER_EFFORT)

    def trimmed(self, remedy: Remedy) -> Remedy:
        """With each σ that was raised brought back down, by bisection, as far as still works."""
        models = zip(self.given.models, remedy.case.models, strict=True)
        raised = [k for k, (given, own) in enumerate(models) if _is_raised(given, own)]
        try:
            for k in raised:
                fails = sigma_of(self.given.models[k])
                works = sigma_of(remedy.case.models[k])
                # First the ends: the sector may be blameless, or its σ exact already.
                ends = [works / (1 + SIGMA_WITHIN), fails]
                while ends or works > fails * (1 + SIGMA_WITHIN) + 0.01:
                    sigma = ends.pop() if ends else (fails + works) / 2
                    if not fails <= sigma < works:
                        continue
                    lower = with_sigmas(remedy, {k: sigma})
                    if lower and self._fault_of(lower) is None:
                        remedy = lower
                        works = sigma
                    else:
                        fails = sigma
        except (_Abandoned, FirmsimError):
            return remedy
        return replace(remedy, is_least=True)

    def fails(self, case: Case) -> bool:
        """False if that is too dear to find out."""
        try:
            return self._solved(case) is not None
        except _Abandoned:
            return False
        except FirmsimError:
            return True

    def _fault_of(self, remedy: Remedy) -> Fault | None:
        key = _key(remedy)
        if key not in self.tried:
            self.tried[key] = self._solved(remedy.case)
        return self.tried[key]

    def _solved(self, case: Case) -> Fault | None:
        is_dear = self.is_dear and any(model.free_entry for model in case.models)
        if self.left <= 0 or (is_dear and self.found):
            raise _Abandoned
        effort = Effort(limit=min(self.left, FIRST_EFFORT / 2))
        industries = industries_of(self.carrier, case.models)
        self.carrier = carrying(self.given.world, case.models, industries)
        try:
            solve_case(replace(case, world=carrying(case.world, case.models, industries)), effort)
        except Faulty as error:
            if effort.exhausted:
                raise _Abandoned from None
            return error.fault
        finally:
            calibration = 2e-4 + 1e-8 * case.world.flows.size * (1 + len(industries))
            self.left -= effort.spent + calibration
        return None


def _key(remedy: Remedy) -> object:
    case = remedy.case
    options = (case.deficits, repr(case.production), repr(case.demand), case.part)
    return (repr(case.models), remedy.min_value_added, options)


def _is_raised(given: Model, changed: Model) -> bool:
    is_same_kind = changed is not given and changed.kind == given.kind
    return is_same_kind and sigma_of(changed) > sigma_of(given)

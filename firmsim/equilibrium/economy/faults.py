"""Why a model has no result, in a form that the search for remedies can act on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

from firmsim.errors import ConvergenceError, InputError
from firmsim.printing import for_output


class Cause(Enum):
    VALUE_ADDED = auto()  # profits and fixed costs exceed it
    PRICES = auto()  # cheaper inputs feed on themselves
    ENTRY = auto()  # so does entry, or the path of equilibria ends or jumps
    SUBSISTENCE = auto()
    IDLE_FACTOR = auto()
    OTHER = auto()


@dataclass(frozen=True)
class Fault:
    cause: Cause
    text: str
    sectors: frozenset[int] = frozenset()  # those to blame, if they are known
    reached: float = 0.0  # the part of the shock that had a sound equilibrium
    refusable: bool = False  # whether unstable = "allow" goes past it
    # Under VALUE_ADDED: profits and fixed costs over value added, at worst in each sector, and the
    # most that they take as a share of sales.
    shortfall: Mapping[int, float] = field(default_factory=dict)
    claimed: float = 0.0


class Faulty(Exception):
    """An error whose message gives the cause alone. `solve` adds the remedies that work."""

    def __init__(self, fault: Fault) -> None:
        super().__init__(fault)
        self.fault = fault

    def __str__(self) -> str:
        return for_output(self.fault.text)


class NoEquilibrium(Faulty, ConvergenceError):
    """None was found, or none that is stable and continues the baseline."""


class NoRoom(Faulty, InputError):
    """Profits and fixed costs exceed value added."""

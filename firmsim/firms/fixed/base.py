"""What `solve_on_firms` needs from any kind of firm."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from firmsim.arrays import Floats
from firmsim.distributions.base import Distribution
from firmsim.errors import InputError
from firmsim.industries.base import Answer, Barriers
from firmsim.industries.calibrated import CalibratedIndustry

BATCHES = 32  # independent sets of draws, whose spread gives the standard errors


class FixedDraws(ABC):
    """One sector's firms, at least as many as were asked for."""

    usual: ClassVar[Distribution]  # the one that the model's closed forms assume
    settled: ClassVar[float]  # a last Newton step this small, in standard errors, ends the search
    in_memory: ClassVar[bool] = False  # whether the firms are kept, or drawn again for each pass

    size: int
    # How much two scenarios' errors differ at least, over either's. After a tiny shock no whole
    # good may change hands, and the batches would show no error in the change.
    grain: float = 0.0

    @abstractmethod
    def __init__(
        self, industry: CalibratedIndustry, draws: int, key: int, workers: dict[str, Any]
    ) -> None: ...

    @abstractmethod
    def sums(self, scenarios: Sequence[Barriers]) -> Floats:
        """[batch, scenario, ...]. A mean over batches is the sums of all their firms."""

    @abstractmethod
    def answer(self, barriers: Barriers, sums: Floats) -> Answer:
        """From one scenario's sums."""


def require_enough(draws: int, *, in_batch: int) -> None:
    """Refuse a run whose batches would have fewer draws than `in_batch`."""
    if draws < BATCHES * in_batch:
        raise InputError(
            f"{draws:,} draws are too few for this many countries. Set draws to at least "
            f"{BATCHES * in_batch:,}."
        )

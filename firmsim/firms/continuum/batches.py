"""A run's draws, cut into batches.

The draws are shared among independent scrambles, whose spread gives the standard errors. A round
takes the next stretch of every scramble, one batch each. Rounds double in length up to a limit.
Their ends do not depend on the size of the run, so a longer run starts with a shorter one.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from firmsim.arrays import divide_up
from firmsim.kernels.sobol import POSITION_BITS

SCRAMBLES = 32
ROWS_IN_BATCH = 2**21  # bounds a batch's memory and time, however many draws there are


class Batch(NamedTuple):
    """The draws with numbers from `start` up to `stop`."""

    start: int
    stop: int
    round: int = 0

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def scramble(self) -> int:
        return self.start >> POSITION_BITS


@dataclass(frozen=True)
class Batches:
    """A run can have millions of batches, so each is worked out on demand."""

    draws: int
    # The draws of a batch in the first round, and in the longest. Sobol points are most even in
    # powers of two.
    first: int
    longest: int

    @classmethod
    def of(cls, draws: int, *, rows_per_draw: float, first: int = 2**11) -> "Batches":
        longest = 1 << (max(int(ROWS_IN_BATCH / rows_per_draw), 1).bit_length() - 1)
        return cls(draws, min(first, longest), longest)

    def __len__(self) -> int:
        return self.rounds * SCRAMBLES

    def __getitem__(self, index: int) -> Batch:
        number, scramble = divmod(range(len(self))[index], SCRAMBLES)
        stop = self._start_of(number + 1)
        if number == self.rounds - 1:
            stop = divide_up(self.draws - scramble, SCRAMBLES)
        origin = scramble << POSITION_BITS
        return Batch(origin + self._start_of(number), origin + stop, number)

    def __iter__(self) -> Iterator[Batch]:
        return self.starting_at(0)

    def starting_at(self, first: int) -> Iterator[Batch]:
        return (self[index] for index in range(first, len(self)))

    @property
    def rounds(self) -> int:
        return self._rounds_to_reach(self.draws // SCRAMBLES)

    @property
    def draws_in_whole_rounds(self) -> int:
        """The fewest draws, and at least this run's, from which a run can be extended."""
        return SCRAMBLES * self._start_of(self._rounds_to_reach(divide_up(self.draws, SCRAMBLES)))

    def draws_before(self, index: int) -> int:
        if index == len(self):
            return self.draws
        number, scramble = divmod(index, SCRAMBLES)
        in_this_round = sum(self[index - back].size for back in range(1, scramble + 1))
        return SCRAMBLES * self._start_of(number) + in_this_round

    def sizes(self) -> Counter[int]:
        """How many batches have each number of draws."""
        whole_rounds = self.rounds - 1
        sizes = Counter(batch.size for batch in self.starting_at(whole_rounds * SCRAMBLES))
        short_rounds = min(whole_rounds, self._doublings + 1)
        for number in range(short_rounds):
            sizes[self[number * SCRAMBLES].size] += SCRAMBLES
        sizes[self.longest] += (whole_rounds - short_rounds) * SCRAMBLES
        return +sizes  # without the sizes that no batch has

    @property
    def _doublings(self) -> int:
        return (self.longest // self.first).bit_length() - 1

    def _start_of(self, number: int) -> int:
        """A round's first position in each scramble."""
        if number > self._doublings:
            return (number - self._doublings) * self.longest
        return self.first << (number - 1) if number else 0

    def _rounds_to_reach(self, position: int) -> int:
        if position > self.longest:
            return self._doublings + divide_up(position, self.longest)
        return 1 + (max(divide_up(position, self.first), 1) - 1).bit_length()

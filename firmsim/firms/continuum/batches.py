"""A run's draws, cut into batches."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple


class Batch(NamedTuple):
    start: int
    stop: int
    share: float  # of the whole run


@dataclass(frozen=True)
class Batches:
    """`count` nearly equal batches. A run can have millions, so each is worked out on demand."""

    draws: int
    count: int
    grain: int = 1  # every batch starts at a multiple of this
    equal_shares: bool = False  # rather than shares in proportion to size

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Batch:
        number = range(self.count)[index]
        start = self.draws_before(number)
        stop = self.draws_before(number + 1)
        share = 1 / self.count if self.equal_shares else (stop - start) / self.draws
        return Batch(start, stop, share)

    def __iter__(self) -> Iterator[Batch]:
        return self.starting_at(0)

    def starting_at(self, first: int) -> Iterator[Batch]:
        return (self[number] for number in range(first, self.count))

    def draws_before(self, number: int) -> int:
        if number == self.count:
            return self.draws
        grains = self.draws // self.grain
        return number * grains // self.count * self.grain

    def sizes(self) -> Counter[int]:
        """How many batches have each number of draws."""
        # The last batch also takes the draws that do not fill a grain.
        others = self.count - 1
        last_start = self.draws_before(others)
        sizes = Counter([self.draws - last_start])
        if others:
            grains, longer = divmod(last_start // self.grain, others)
            sizes[grains * self.grain] += others - longer
            sizes[(grains + 1) * self.grain] += longer
        return +sizes  # without the sizes that no batch has

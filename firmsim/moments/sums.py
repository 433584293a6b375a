"""Running sums over firms, kept in groups so that a jackknife can follow."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from firmsim.arrays import Floats

GROUPS = 32
Sums = dict[str, Floats]


class GroupedSums:
    """Named sums, dealt batch by batch into `GROUPS` independent groups."""

    def __init__(self) -> None:
        self.arrays: Sums = {"size": np.zeros(GROUPS)}

    def add(self, batch: int, size: float, sums: Mapping[str, Floats]) -> None:
        """The sums are in proportion to `size`: a batch's draws, or its share of the firms."""
        group = batch % GROUPS
        self.arrays["size"][group] += size
        for name, array in sums.items():
            if name not in self.arrays:
                self.arrays[name] = np.zeros((GROUPS, *array.shape))
            self.arrays[name][group] += array

    def total(self) -> Sums:
        """For each unit of `size`."""
        return {name: array.sum(axis=0) / self.size for name, array in self.arrays.items()}

    @property
    def size(self) -> float:
        return float(self.arrays["size"].sum())

    def std_error(self, statistic: Callable[[Sums], Floats]) -> Floats:
        """The jackknife's, for any smooth function of the sums."""
        replicates = self.replicates(statistic)
        std_error = np.sqrt((len(replicates) - 1) * (replicates - replicates[0]).var(axis=0))
        is_rounding = std_error < 1e-12 * abs(replicates[0])
        return np.where(is_rounding, 0.0, std_error)

    def replicates(self, statistic: Callable[[Sums], Floats]) -> Floats:
        """[group, ...]: the statistic without each group."""
        return np.array([statistic(sums) for sums in self._leaving_one_out()])

    def _leaving_one_out(self) -> Iterator[Sums]:
        """The totals as they would be without each group."""
        total = {name: array.sum(axis=0) for name, array in self.arrays.items()}
        for group in np.flatnonzero(self.arrays["size"]):
            size = total["size"] - self.arrays["size"][group]
            yield {name: (total[name] - array[group]) / size for name, array in self.arrays.items()}

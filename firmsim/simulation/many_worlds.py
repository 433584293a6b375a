"""What is kept of many worlds of whole firms: each one's measures, and the home's firms pooled."""

from collections.abc import Mapping

import numpy as np

from firmsim.arrays import Floats
from firmsim.moments.accumulation import HomeFirms, HomeSums
from firmsim.runtime.checkpoint import Arrays, Checkpoint


class ManyWorlds:
    """Worlds are kept in order. Each measure has a first axis of worlds."""

    def __init__(self, count: int, checkpoint: Checkpoint | None = None) -> None:
        self.count = count
        self.checkpoint = checkpoint
        self.countries: dict[str, Floats] = {}
        self.sectors: dict[int, dict[str, Floats]] = {}
        self.homes: dict[int, HomeSums] = {}
        saved = None if checkpoint is None else checkpoint.load()
        self.done, self._saved = saved or (0, {})

    def begin(self, sectors: list[int], homes: Mapping[int, HomeFirms]) -> None:
        """Make room for these sectors and the home's firms in them, with what was saved."""
        self.sectors = {k: {} for k in sectors}
        self.homes = {k: HomeSums(firms) for k, firms in homes.items()}
        if not self.done:
            return
        for prefix, kept in self._by_prefix().items():
            for name, values in _under(prefix, self._saved).items():
                kept[name] = np.full((self.count, *values.shape[1:]), np.nan)
                kept[name][: self.done] = values
        for k, sums in self.homes.items():
            sums.restore(_under(f"home.{k}.", self._saved))
        self._saved = {}

    def keep(
        self, countries: Mapping[str, Floats], sectors: Mapping[int, Mapping[str, Floats]]
    ) -> None:
        """The next world's measures. Add its home's firms to `homes` first."""
        self._keep(self.countries, countries)
        for k, measures in sectors.items():
            self._keep(self.sectors[k], measures)
        self.done += 1
        checkpoint = self.checkpoint
        if checkpoint is None:
            return
        # The last save spares a run whose results then cannot be written.
        if checkpoint.due() or (self.done == self.count and checkpoint.path.exists()):
            checkpoint.save(self.done, self._state())

    def _keep(self, kept: dict[str, Floats], measures: Mapping[str, Floats]) -> None:
        for name, values in measures.items():
            if name not in kept:
                kept[name] = np.full((self.count, *np.shape(values)), np.nan)
            kept[name][self.done] = values

    def _by_prefix(self) -> dict[str, dict[str, Floats]]:
        by_sector = {f"sector.{k}.": kept for k, kept in self.sectors.items()}
        return {"countries.": self.countries} | by_sector

    def _state(self) -> Arrays:
        arrays: Arrays = {}
        for prefix, kept in self._by_prefix().items():
            arrays |= {prefix + name: values[: self.done] for name, values in kept.items()}
        for k, sums in self.homes.items():
            arrays |= {f"home.{k}.{name}": values for name, values in sums.state().items()}
        return arrays


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}

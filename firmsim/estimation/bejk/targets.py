"""The advantages to match and their sampling errors, as given or as measured on plants."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from firmsim.arguments import require_number
from firmsim.arrays import Floats
from firmsim.errors import InputError, unknown_name
from firmsim.estimation.core.remarks import Remarks
from firmsim.moments.firm_records import REASONS
from firmsim.moments.measured import MeasuredFirms
from firmsim.moments.observed import Source
from firmsim.moments.real_firms import RealFirms
from firmsim.world import World

ADVANTAGES = ("size_advantage", "productivity_advantage")


@dataclass(frozen=True, eq=False, kw_only=True)
class AdvantageTargets:
    """Relative errors are loadings on independent standard normals, so they may be correlated."""

    values: dict[str, float]
    loadings: Floats  # [advantage, normal]
    labour_share: float | None
    labour_share_loadings: Floats  # [normal]
    checksums: dict[str, str] = field(default_factory=dict)

    @property
    def relative_errors(self) -> Floats:
        """Each target's standard error as a share of it, and 0 where none is known."""
        return np.asarray(np.linalg.norm(self.loadings, axis=1))


def given_targets(
    values: dict[str, float], std_errors: Mapping[str, float], labour_share: float | None
) -> AdvantageTargets:
    for name, value in values.items():
        require_number(name, value)
        if value <= 0:
            raise InputError(f"The model cannot reach a {name} of {value:g}. Give one above 0.")
    for name, error in std_errors.items():
        if name not in values:
            raise unknown_name("target in std_errors:", name, values)
        require_number(f"The standard error of {name}", error, at_least=0)
    return AdvantageTargets(
        values=values,
        loadings=np.diag([std_errors.get(name, 0.0) / value for name, value in values.items()]),
        labour_share=labour_share,
        labour_share_loadings=np.zeros(len(values)),
    )


def measured_targets(
    firms: Source,
    world: World,
    *,
    home: str,
    sector: str,
    labour_share: float | None,
    remarks: Remarks,
) -> AdvantageTargets:
    """The errors are those of the jackknife, whose groups are the same for every figure."""
    real = RealFirms.read(firms, home)
    plants = real.measured(_sector_in(real, world, sector), least={}, labour_share=labour_share)
    if plants is None or plants.at.home < 0:
        raise InputError(
            f"The table of firms has no home sales in {home}, so exporters have no other plants to "
            "be compared with. Give a census, or size_advantage and productivity_advantage."
        )
    for note in real.notes:
        remarks.note(note)
    for caveat in real.caveats([plants], {}):
        remarks.warn(caveat)
    for omission in plants.omissions:
        moments, fault = REASONS[omission.reason]
        if moments != "markups":
            remarks.drop("plants", omission.firms, f"{fault} (from {moments})")

    values, loadings = _advantages(plants)
    share_loadings = np.zeros(loadings.shape[1])
    if labour_share is None and "productivity_advantage" in values:
        if (measured := plants.jackknife("labour_share")) and measured[0] > 0:
            labour_share = measured[0]
            share_loadings = _loadings(*measured)
        elif not plants.has_accounts or world.inputs is None:
            raise InputError(
                "theta depends on labour's share of cost, which the table of firms does not give. "
                "Add wages and materials to it, or set labour_share to wages over their sum."
            )
    return AdvantageTargets(
        values=values,
        loadings=loadings,
        labour_share=labour_share,
        labour_share_loadings=share_loadings,
        checksums=real.checksums,
    )


def _sector_in(real: RealFirms, world: World, sector: str) -> str | None:
    """A census's industries are pooled for a world of one sector that is not among them."""
    if sector in real.sectors:
        return sector
    if real.sectors == [None] or (real.is_census and len(world.sectors) == 1):
        return None
    raise unknown_name("sector for the table of firms:", sector, map(str, real.sectors))


def _advantages(plants: MeasuredFirms) -> tuple[dict[str, float], Floats]:
    values = {}
    loadings = []
    for name in ADVANTAGES:
        if name == "productivity_advantage" and plants.productivity is None:
            continue
        measured = plants.jackknife(name)
        if measured is None or not np.isfinite(measured[1]).all():
            raise InputError(
                f"The table of firms has too few exporters, or too few other plants, to measure "
                f"{name} and its error. Give more plants, or give the advantages themselves."
            )
        if measured[0] <= 0:
            raise InputError(
                f"In the table of firms the {name} is {measured[0]:.3g}, and the model's is always "
                "above 0. Check the columns, or give size_advantage alone with a parameter fixed."
            )
        values[name] = measured[0]
        loadings.append(_loadings(*measured))
    return values, np.array(loadings)


def _loadings(value: float, replicates: Floats) -> Floats:
    groups = len(replicates)
    return np.asarray(np.sqrt((groups - 1) / groups) * (replicates - replicates.mean()) / value)

"""The headers of GTAP's versions 6 and 7, as one set of arrays named for what they mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmsim.arrays import Floats
from firmsim.data.gtap.files import GtapPaths, open_har
from firmsim.data.reader import labels, limits
from firmsim.data.reader.formats.har import HarFile
from firmsim.data.reader.messages import quoted
from firmsim.errors import InputError
from firmsim.messages import listed

_PREFIX = re.compile(r"[ca]_(?=.)", re.IGNORECASE)  # of commodities and activities
_INVESTMENT = "cgds"  # version 6 lists it as an industry
_VERSION_6 = {
    "VXSB": "VXMD",
    "VFOB": "VXWD",
    "VCIF": "VIWS",
    "VMSB": "VIMS",
    "VDFB": "VDFM",
    "VMFB": "VIFM",
    "VDFP": "VDFA",
    "VMFP": "VIFA",
    "VDPB": "VDPM",
    "VMPB": "VIPM",
    "VDGB": "VDGM",
    "VMGB": "VIGM",
    "VDPP": "VDPA",
    "VMPP": "VIPA",
    "VDGP": "VDGA",
    "VMGP": "VIGA",
    "EVFB": "VFM",
    "EVFP": "EVFA",
    "REG": "H1",
    "COMM": "H2",
    "ENDW": "H6",
}
_NEEDED = "VXSB VFOB VCIF VMSB VDFB VMFB VDFP VMFP VDPB VMPB VDGB VMGB EVFB EVFP VST VTWR"
_NEEDED_IN_7 = "VDIB VMIB MAKS MAKB"
ELASTICITIES = {"domestic": "ESBD", "sources": "ESBM", "factors": "ESBV"}


@dataclass(frozen=True)
class GtapSet:
    """Labels in the order of the files. Arrays are returned in the order of `sorted`."""

    what: str
    listed: tuple[str, ...]

    @property
    def sorted(self) -> tuple[str, ...]:
        return labels.in_order(self.listed)


@dataclass(frozen=True, eq=False, kw_only=True)
class GtapData:
    """Money is at basic prices unless its name says otherwise."""

    name: str
    version: int
    regions: tuple[str, ...]
    goods: tuple[str, ...]
    factors: tuple[str, ...]
    margin_goods: list[int]  # positions among the goods
    exports: Floats  # [good, source, market], like the next three
    fob: Floats
    cif: Floats
    tariff_paid: Floats
    transport_used: Floats  # [margin good, good, source, market]
    transport_supplied: Floats  # [margin good, region]
    domestic_inputs: Floats  # [good, industry, region], like the next two
    imported_inputs: Floats
    inputs_after_tax: Floats
    domestic_final: Floats  # [good, region], like the next two
    imported_final: Floats
    final_after_tax: Floats | None  # None if the file lacks it
    factors_before_tax: Floats  # [factor, industry, region], like the next
    factors_after_tax: Floats
    make: Floats | None  # [good, industry, region]. In version 6 each industry makes its own good
    make_before_tax: Floats | None
    elasticities: dict[str, Floats]  # [good or industry, region]
    parameters_name: str


def read_headers(paths: GtapPaths) -> GtapData:
    data = open_har(paths.data)
    version = _version(data)
    reader = _Reader(data, version)
    sets = data if paths.sets is None else open_har(paths.sets)
    regions = reader.set("regions", sets, "REG", ("VCIF", 1))
    goods = reader.set("goods", sets, "COMM", ("VCIF", 0))
    factors = reader.set("factors", sets, "ENDW", ("EVFP", 0))
    margins = reader.set("margin goods", sets, "MARG", ("VST", 0))
    if version == 7:
        industries = reader.set("activities", sets, "ACTS", ("VDFB", 1))
        buyers = industries
    else:
        industries = goods
        buyers = GtapSet("industries", (*goods.listed, _INVESTMENT))
    longest = max(len(each.listed) for each in (goods, industries, factors, margins))
    limits.check_labels(data.name, regions=len(regions.listed), sectors=longest)
    producing = [buyers.sorted.index(label) for label in industries.sorted]

    def purchases(name: str) -> Floats:
        return reader.array(name, goods, buyers, regions)

    def final_use(origin: str, price: str) -> Floats:
        """Of households, government and investment. The origin is D or M, and the price B or P."""
        households = reader.array(f"V{origin}P{price}", goods, regions)
        government = reader.array(f"V{origin}G{price}", goods, regions)
        if version == 7:
            investment = reader.array(f"V{origin}I{price}", goods, regions)
        else:
            investment = purchases(f"V{origin}F{price}")[:, buyers.sorted.index(_INVESTMENT)]
        return households + government + investment

    taxed = ["VDPP", "VMPP", "VDGP", "VMGP"]
    if version == 7:
        taxed += ["VDIP", "VMIP"]
    has_final_taxes = all(reader.spelt(name) in data for name in taxed)
    parameters = data if paths.parameters is None else open_har(paths.parameters)
    elasticities = {}
    if paths.parameters is not None or "ESBM" in data:
        elasticities = _elasticities(_Reader(parameters, version), goods, buyers, regions)
        elasticities["factors"] = elasticities["factors"][producing]
    return GtapData(
        name=data.name,
        version=version,
        regions=regions.sorted,
        goods=goods.sorted,
        factors=factors.sorted,
        margin_goods=_positions(data.name, margins.sorted, GtapSet("goods", goods.sorted)),
        exports=reader.array("VXSB", goods, regions, regions),
        fob=reader.array("VFOB", goods, regions, regions),
        cif=reader.array("VCIF", goods, regions, regions),
        tariff_paid=reader.array("VMSB", goods, regions, regions),
        transport_used=reader.array("VTWR", margins, goods, regions, regions),
        transport_supplied=reader.array("VST", margins, regions),
        domestic_inputs=purchases("VDFB")[:, producing],
        imported_inputs=purchases("VMFB")[:, producing],
        inputs_after_tax=(purchases("VDFP") + purchases("VMFP"))[:, producing],
        domestic_final=final_use("D", "B"),
        imported_final=final_use("M", "B"),
        final_after_tax=final_use("D", "P") + final_use("M", "P") if has_final_taxes else None,
        factors_before_tax=reader.array("EVFB", factors, buyers, regions)[:, producing],
        factors_after_tax=reader.array("EVFP", factors, buyers, regions)[:, producing],
        make=purchases("MAKB") if version == 7 else None,
        make_before_tax=purchases("MAKS") if version == 7 else None,
        elasticities=elasticities,
        parameters_name=parameters.name,
    )


def _version(data: HarFile) -> int:
    """By its headers: DVER is often wrong. A file of version 7 may keep those of version 6 too."""
    needed = {
        7: f"{_NEEDED} {_NEEDED_IN_7}".split(),
        6: [_VERSION_6.get(name, name) for name in _NEEDED.split()],
    }
    absent = {version: [name for name in needed[version] if name not in data] for version in needed}
    version = min(needed, key=lambda each: len(absent[each]) / len(needed[each]))
    if not absent[version]:
        return version
    if len(absent[version]) == len(needed[version]):
        raise InputError(
            f"{data.name} has none of the headers of GTAP's data, such as VMSB in version 7 or "
            "VIMS in version 6. Give basedata.har: the sets and parameters are found beside it."
        )
    raise InputError(
        f"{data.name} is GTAP data of version {version} without {listed(absent[version], 20)}. "
        "Give the whole basedata.har that GTAPAgg writes."
    )


def _elasticities(
    reader: "_Reader", goods: GtapSet, buyers: GtapSet, regions: GtapSet
) -> dict[str, Floats]:
    found = {}
    for meaning, name in ELASTICITIES.items():
        if name not in reader.file:
            raise InputError(
                f"{reader.file.name} has no header {name}. Put the data's own default.prm beside "
                "them, or move this file away to read the data without elasticities."
            )
        rows = buyers if meaning == "factors" else goods
        by_region = np.prod(reader.file.header(name).sizes[1:], dtype=float) > 1
        values = reader.array(name, rows, regions) if by_region else reader.array(name, rows)
        if (values < 0).any():
            raise InputError(f"{reader.file.name}: {name} has a negative elasticity. Correct it.")
        shape = (len(rows.listed), len(regions.listed))
        found[meaning] = np.broadcast_to(values.reshape(len(values), -1), shape)
    return found


@dataclass(frozen=True)
class _Reader:
    """Reads headers by their names in version 7."""

    file: HarFile
    version: int

    def spelt(self, name: str) -> str:
        return _VERSION_6.get(name, name) if self.version == 6 else name

    def set(self, what: str, sets: HarFile, name: str, stand_in: tuple[str, int]) -> GtapSet:
        """From the file of sets, or else from one dimension of a header of the data."""
        spellings = [each for each in (name, _VERSION_6.get(name, name)) if each in sets]
        found: Sequence[str] | None
        if spellings:
            found = sets.header(spellings[0]).strings()
        else:
            header, dimension = stand_in
            given = self.file.header(self.spelt(header)).labels
            found = given[dimension] if dimension < len(given) else None
        if not found:
            raise InputError(
                f"Nothing names the {what} of {self.file.name}. Put its sets.har beside it."
            )
        found = _without_prefix(found)
        if len(set(map(str.casefold, found))) < len(found) or not all(found):
            raise InputError(
                f"The {what} of {self.file.name} ({quoted(found)}) have an empty label, or one "
                "that comes twice. Give each its own."
            )
        return GtapSet(what, found)

    def array(self, name: str, *axes: GtapSet) -> Floats:
        header = self.file.header(self.spelt(name))
        values = header.values(tuple(len(axis.listed) for axis in axes))
        if not np.isfinite(values).all():
            raise InputError(f"{header.where} holds a value that is no number. Correct it.")
        for at, axis in enumerate(axes):
            own = header.labels[at] if len(header.labels) >= len(axes) else None
            in_header = GtapSet(axis.what, _without_prefix(own) if own else axis.listed)
            order = _positions(header.where, axis.sorted, in_header)
            values = values.take(order, axis=at)
        return values


def _without_prefix(found: Sequence[str]) -> tuple[str, ...]:
    """It is a prefix only if the whole set has it: c_b alone is GTAP's sugar cane and beet."""
    if all(_PREFIX.match(label) or label.casefold() == _INVESTMENT for label in found):
        return tuple(label[2:] if _PREFIX.match(label) else label for label in found)
    return tuple(found)


def _positions(where: str, wanted: Sequence[str], among: GtapSet) -> list[int]:
    """Headers may differ in the case of a label."""
    position = {label.casefold(): at for at, label in enumerate(among.listed)}
    if absent := [label for label in wanted if label.casefold() not in position]:
        raise InputError(
            f"{where}: {quoted(absent)} not among its {among.what} ({quoted(among.listed)}). Take "
            "the data, sets.har and default.prm from one aggregation."
        )
    return [position[label.casefold()] for label in wanted]

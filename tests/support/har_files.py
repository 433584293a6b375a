"""A writer of header-array files, from the format's description, and invented GTAP data."""

import itertools
import struct

import numpy as np

BLANK = b"    "


def record(content):
    mark = struct.pack("<i", len(content))
    return mark + content + mark


def ints(*numbers):
    return struct.pack(f"<{len(numbers)}i", *numbers)


def padded(texts, width=12):
    return b"".join(text.encode().ljust(width) for text in texts)


def counted_down(contents):
    left = range(len(contents), 0, -1)
    return b"".join(record(BLANK + ints(n) + each) for n, each in zip(left, contents, strict=True))


def opening(name, form, sizes):
    description = BLANK + form.encode() + padded([f"About {name}"], 70) + ints(len(sizes), *sizes)
    return record(padded([name], 4)) + record(description)


def string_records(texts, most):
    parts = [texts[at : at + most] for at in range(0, len(texts), most)] or [[]]
    return counted_down([ints(len(texts), len(part)) + padded(part) for part in parts])


def strings(name, texts, most=1000):
    return opening(name, "1CFULL", [len(texts), 12]) + string_records(list(texts), most)


def integers(name, matrix):
    """One record for each column."""
    rows, columns = matrix.shape
    blocks = [
        ints(rows, columns, 1, rows, at + 1, at + 1) + matrix[:, at].astype("<i4").tobytes()
        for at in range(columns)
    ]
    return opening(name, "2IFULL", matrix.shape) + counted_down(blocks)


def reals(name, values, sets=(), *, sparse=False, most=10**6):
    """`sets` pair a name with labels. No record has more than `most` numbers or labels."""
    values = np.asarray(values, "<f4")
    sizes = [*values.shape, *[1] * (7 - values.ndim)]
    distinct = dict(sets)
    described = ints(len(distinct), 1, len(sets)) + padded([name]) + ints(1)
    described += padded(each for each, _ in sets) + b"k" * len(sets) + ints(*[0] * (len(sets) + 1))
    content = opening(name, "RESPSE" if sparse else "REFULL", sizes) + record(BLANK + described)
    content += b"".join(string_records(list(labels), most) for labels in distinct.values())
    values = values.reshape(sizes)
    return content + (sparse_records(values, most) if sparse else dense_records(values, most))


def sparse_records(values, most):
    flat = values.ravel(order="F")
    at = np.flatnonzero(flat)
    parts = [at[start : start + most] for start in range(0, len(at), most)] or [at]
    blocks = [
        ints(len(at), len(part)) + (part + 1).astype("<i4").tobytes() + flat[part].tobytes()
        for part in parts
    ]
    return record(BLANK + ints(len(at), 4, 4) + b" " * 80) + counted_down(blocks)


def dense_records(values, most):
    steps = []
    for size in values.shape:
        steps.append(max(min(size, most), 1))
        most //= size
    contents = [ints(7, *values.shape)]
    starts = [range(0, size, step) for size, step in zip(values.shape, steps, strict=True)]
    for corner in itertools.product(*starts):
        ends = np.minimum(np.add(corner, steps), values.shape).tolist()
        bounds = [
            each for pair in zip(np.add(corner, 1).tolist(), ends, strict=True) for each in pair
        ]
        block = values[tuple(map(slice, corner, ends))]
        contents += [ints(*bounds), block.tobytes(order="F")]
    return counted_down(contents)


REGIONS = ("usa", "eu", "chn")
GOODS = ("mfg", "agr", "sea", "air")  # the last two carry trade
FACTORS = ("land", "labour")
AXES = {
    **dict.fromkeys(["VXSB", "VFOB", "VCIF", "VMSB"], "COMM REG REG"),
    **dict.fromkeys(["VDFB", "VMFB", "VDFP", "VMFP", "MAKS", "MAKB"], "COMM ACTS REG"),
    **{
        f"V{origin}{user}{price}": "COMM REG" for origin in "DM" for user in "PGI" for price in "BP"
    },
    **dict.fromkeys(["EVFB", "EVFP"], "ENDW ACTS REG"),
    "VST": "MARG REG",
    "VTWR": "MARG COMM REG REG",
    "ESBD": "COMM REG",
    "ESBM": "COMM REG",
    "ESBV": "ACTS REG",
}
RENAMED = (
    "VXSB:VXMD VFOB:VXWD VCIF:VIWS VMSB:VIMS VDFB:VDFM VMFB:VIFM VDFP:VDFA VMFP:VIFA VDPB:VDPM "
    "VMPB:VIPM VDGB:VDGM VMGB:VIGM VDPP:VDPA VMPP:VIPA VDGP:VDGA VMGP:VIGA EVFB:VFM EVFP:EVFA "
    "VST:VST VTWR:VTWR REG:H1 COMM:H2 ENDW:H6 MARG:MARG"
)
NAMES_IN_6 = dict(pair.split(":") for pair in RENAMED.split())


def invented_gtap(seed=1, regions=3, goods=4):
    """Balanced accounts with every tax, in version 7. The second region is a merged one."""
    rng = np.random.default_rng(seed)
    trades = ~np.eye(regions, dtype=bool)
    trades[1, 1] = True
    link = (goods, regions, regions)
    data = {"VXSB": rng.uniform(5, 50, link) * trades / regions}
    data["VFOB"] = data["VXSB"] * rng.uniform(0.98, 1.05, link)
    data["VTWR"] = data["VFOB"] * rng.uniform(0.01, 0.04, (2, *link))
    data["VTWR"][:, -2:] = 0
    data["VCIF"] = data["VFOB"] + data["VTWR"].sum(axis=0)
    data["VMSB"] = data["VCIF"] * rng.uniform(1, 1.2, link)
    data["VST"] = data["VTWR"].sum(axis=(1, 2, 3))[:, None] * rng.dirichlet([3] * regions, 2)
    supply = {"D": rng.uniform(150, 300, (goods, regions)), "M": data["VMSB"].sum(axis=1)}
    for origin, total in supply.items():
        weights = [2] * goods + [2 * goods, 0.75 * goods, 0.75 * goods]
        uses = total[:, None] * rng.dirichlet(weights, (goods, regions)).transpose(0, 2, 1)
        by_user = {"F": uses[:, :goods], "P": uses[:, -3], "G": uses[:, -2], "I": uses[:, -1]}
        for user, basic in by_user.items():
            data[f"V{origin}{user}B"] = basic
            data[f"V{origin}{user}P"] = basic * rng.uniform(1, 1.06, basic.shape)
    output = supply["D"] + data["VXSB"].sum(axis=2)
    output[-2:] += data["VST"]
    costs = output / rng.uniform(0.97, 1.05, output.shape)
    data["MAKB"] = np.eye(goods)[:, :, None] * output
    data["MAKS"] = np.eye(goods)[:, :, None] * costs
    paid = costs - (data["VDFP"] + data["VMFP"]).sum(axis=0)
    assert paid.min() > 0
    data["EVFP"] = paid * rng.dirichlet([2, 6], paid.shape).transpose(2, 0, 1)
    data["EVFB"] = data["EVFP"] / rng.uniform(1, 1.3, data["EVFP"].shape)
    data["ESBD"] = np.repeat(rng.uniform(2, 4, (goods, 1)).round(2), regions, axis=1)
    data["ESBM"] = 2 * data["ESBD"]
    data["ESBV"] = np.repeat(rng.uniform(0.2, 1.5, (goods, 1)).round(2), regions, axis=1)
    return {name: values.astype("f4").astype(float) for name, values in data.items()}


def write_gtap(folder, data, *, version=7, labelled=True, sets=None, **layout):
    """The three files. `sets` replace REG, COMM, ACTS or MARG, and `layout` goes to `reals`."""
    sets = {"REG": REGIONS, "COMM": GOODS, "ENDW": FACTORS, **(sets or {})}
    sets = {"ACTS": sets["COMM"], "MARG": sets["COMM"][-2:], **sets}
    axes = {name: AXES[name].split() for name in data}
    names = {name: name for name in (*data, *sets)}
    if version == 6:
        data, axes = in_version_6(data, axes)
        sets["ACTS"] = (*sets["COMM"], "CGDS")
        names = NAMES_IN_6 | {name: name for name in data if name.startswith("ESB")}
    files = {"basedata.har": strings("XXCR", ["invented"]), "default.prm": b"", "sets.har": b""}
    for name in (name for name in names if name in data):
        labels = [(axis, sets[axis]) for axis in axes[name]] if labelled else ()
        file = "default.prm" if name.startswith("ESB") else "basedata.har"
        files[file] += reals(names[name], data[name], labels, **layout)
    files["default.prm"] += integers("RDLT", np.ones((1, 1)))
    for name in (name for name in names if name in sets):
        files["sets.har"] += strings(names[name], sets[name], layout.get("most", 1000))
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return folder / "basedata.har"


def in_version_6(data, axes):
    """Investment is one more industry, and elasticities are the same in every region."""
    data = dict(data)
    axes = dict(axes)
    for name in ("VDFB", "VMFB", "VDFP", "VMFP"):
        investment = data[name.replace("F", "I")]
        data[name] = np.concatenate([data[name], investment[:, None]], axis=1)
    for name in ("EVFB", "EVFP"):
        data[name] = np.pad(data[name], [(0, 0), (0, 1), (0, 0)])
    data["ESBV"] = np.pad(data["ESBV"], [(0, 1), (0, 0)], constant_values=1)
    for name in ("ESBD", "ESBM", "ESBV"):
        data[name] = data[name][:, 0]
        axes[name] = axes[name][:1]
    return data, axes

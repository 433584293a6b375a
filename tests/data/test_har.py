"""Header-array files read back exactly, and damaged ones give only an InputError."""

import io
import struct
import tracemalloc

import numpy as np
import pytest
from support import har_files as har
from support.tables import assert_says, refusal

from firmsim import InputError, read_gtap
from firmsim.data.reader.formats.har import HarFile
from firmsim.data.reader.formats.sources import File

pytestmark = pytest.mark.filterwarnings("ignore::firmsim.errors.FirmsimWarning")


def opened(content):
    return HarFile(File("test.har", lambda: io.BytesIO(content)))


@pytest.mark.parametrize("sparse", [False, True], ids=["dense", "sparse"])
@pytest.mark.parametrize("most", [1, 2, 7, 10**6])
def test_arrays_of_any_shape_read_back_exactly(sparse, most):
    rng = np.random.default_rng(most)
    for rank in range(8):
        shape = tuple(rng.integers(1, 4 if rank > 4 else 6, rank).tolist())
        values = np.float32(rng.lognormal(0, 10, shape) * rng.integers(-1, 2, shape))
        # A set of a given size indexes every dimension of that size.
        sets = [(f"S{size}", tuple(f"é{size}_{at}" for at in range(size))) for size in shape]
        content = har.strings("NOTE", ["a"]) + har.reals(
            "X", values, sets, sparse=sparse, most=most
        )
        header = opened(content).header("X")
        assert header.labels == tuple(labels for _, labels in sets)
        np.testing.assert_array_equal(header.values(shape), values)


def test_text_integers_and_headers_with_nothing_in_them():
    matrix = np.arange(-5, 7).reshape(3, 4)
    content = har.strings("REG", ["NA", "b c", "x"], 2) + har.strings("ENDF", [])
    file = opened(content + har.integers("N", matrix) + har.reals("Z", np.zeros(3), sparse=True))
    assert file.header("REG").strings() == ("NA", "b c", "x")
    assert file.header("ENDF").strings() == ()
    np.testing.assert_array_equal(file.header("N").values((3, 4)), matrix)
    np.testing.assert_array_equal(file.header("Z").values((3,)), 0)


def test_an_unknown_type_is_skipped_unless_it_is_needed(tmp_path):
    path = har.write_gtap(tmp_path, har.invented_gtap())
    content = path.read_bytes()
    path.write_bytes(har.opening("ODD", "RLFULL", [2]) + har.record(b"anything") + content)
    assert read_gtap(path).flows.shape == (4, 3, 3)
    path.write_bytes(content.replace(b"REFULLAbout VST ", b"RLFULLAbout VST "))
    assert_says(refusal(path, reader=read_gtap), "header VST", "RLFULL")
    path.write_bytes(content + har.reals("VST", [1.0]))
    assert "VST twice" in refusal(path, reader=read_gtap)
    path.write_bytes(b"\xfd\x10VCIF" + content)
    assert "Lahey" in refusal(path, reader=read_gtap)


def damaged(content, rng):
    """Cut, with bytes changed, with a stretch taken out, or with a count made absurd."""
    content = bytearray(content)
    at = int(rng.integers(len(content) - 4))
    way = rng.integers(5)
    if way == 0:
        del content[at:]
    elif way == 1:
        del content[at : at + rng.integers(1, 200)]
    elif way == 2:
        for place in rng.integers(len(content), size=3):
            content[place] = rng.integers(256)
    else:
        as_counts = [
            struct.unpack_from("<i", content, k)[0]
            for k in range(at, min(at + 120, len(content) - 3))
        ]
        at += next((k for k, count in enumerate(as_counts) if 0 < count < 200), 0)
        absurd = rng.choice([0, -1, 1, 2, 5, 10**6, 2**31 - 1, -(2**31)])
        struct.pack_into("<i", content, at, absurd)
    return bytes(content)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "layout",
    [{"most": 12}, {"version": 6, "sparse": True}, {"sparse": True, "labelled": False}],
    ids=str,
)
def test_damage_gives_only_an_input_error(tmp_path, layout, trials=150):
    path = har.write_gtap(tmp_path, har.invented_gtap(), **layout)
    rng = np.random.default_rng(20)
    refused = 0
    for name in rng.choice(
        ["basedata.har", "sets.har", "default.prm"], trials, p=[0.7, 0.15, 0.15]
    ):
        whole = (tmp_path / name).read_bytes()
        (tmp_path / name).write_bytes(damaged(whole, rng))
        try:
            read_gtap(path)  # damage to a description, or to a number's last digits, cannot be seen
        except InputError:
            refused += 1
        (tmp_path / name).write_bytes(whole)
    assert refused > trials / 2


@pytest.mark.parametrize("sparse", [False, True], ids=["dense", "sparse"])
def test_no_count_in_a_header_is_trusted(sparse):
    """Every four bytes in turn claim to be huge."""
    sets = [("REG", ("a", "b")), ("COMM", ("x", "y", "z"))]
    whole = har.reals("X", np.ones((2, 3)), sets, sparse=sparse, most=4)
    refused = 0
    tracemalloc.start()
    try:
        for at in range(len(whole) - 3):
            content = whole[:at] + struct.pack("<i", 2**31 - 1) + whole[at + 4 :]
            try:
                file = opened(content)
                assert "X" not in file or file.header("X").values((2, 3)).shape == (2, 3)
            except InputError:
                refused += 1
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert refused > len(whole) / 3
    assert peak < 10**6


def test_every_cut_of_a_header_is_refused():
    whole = har.reals("X", np.ones((2, 3)), [("A", "ab"), ("B", "xyz")], most=2)
    for end in range(len(whole)):
        with pytest.raises(InputError):
            opened(whole[:end]).header("X").values((2, 3))


def test_sets_too_large_for_any_world_are_refused_before_an_array_is_made(tmp_path):
    path = har.write_gtap(tmp_path, har.invented_gtap(), sparse=True, labelled=False)
    sets = {"REG": [f"r{at}" for at in range(1001)], "COMM": har.GOODS, "ACTS": har.GOODS}
    sets |= {"ENDW": har.FACTORS, "MARG": har.GOODS[-2:]}
    (tmp_path / "sets.har").write_bytes(b"".join(har.strings(*each) for each in sets.items()))
    assert "more than 1,000 regions" in refusal(path, reader=read_gtap)

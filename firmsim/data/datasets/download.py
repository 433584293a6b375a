"""The cache of a named data set's files, filled on first use."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from firmsim.errors import InputError
from firmsim.runtime.files import expanded

HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class Upstream:
    """Files of one commit of a GitHub repository."""

    repository: str
    commit: str
    files: Mapping[str, tuple[str, ...]]  # by name: its SHA-256, then the folders to look in

    @property
    def checksums(self) -> dict[str, str]:
        return {name: entry[0] for name, entry in self.files.items()}

    def addresses(self, name: str) -> list[str]:
        root = f"{HOST}/{self.repository}/{self.commit}"
        return [f"{root}/{folder}/{name}" for folder in self.files[name][1:]]


@dataclass(frozen=True)
class Local:
    """Tables that are published only as a pickle, which is not safe to download and load."""

    checksums: Mapping[str, str]


def cache_folder(dataset: str, origin: Upstream | Local) -> Path:
    root = os.environ.get("FIRMSIM_DATA")
    if not root:
        import pooch

        root = pooch.os_cache("firmsim")
    folder = expanded(Path(root)) / dataset
    return folder / "upstream" if isinstance(origin, Upstream) else folder


def absent_files(dataset: str, upstream: Upstream | Local) -> list[str]:
    """The files that are not in the cache, or are there but are not the pinned ones."""
    folder = cache_folder(dataset, upstream)
    return [
        name
        for name, digest in upstream.checksums.items()
        if not _is_pinned_copy(folder / name, digest)
    ]


def fetch(dataset: str, upstream: Upstream | Local) -> Path:
    """The folder that holds the verified files. A full cache is neither written nor online."""
    folder = cache_folder(dataset, upstream)
    absent = absent_files(dataset, upstream)
    for done, name in enumerate(absent):
        if isinstance(upstream, Local):
            raise InputError(
                f"The data set {dataset!r} is not offered for download, and {folder} has no "
                f"unchanged copy of {' or '.join(absent)}. Set FIRMSIM_DATA to a folder that has "
                f"{dataset}/{name}, or give your own tables in [data]."
            )
        from firmsim.data.datasets.transfer import TransferError

        try:
            _download(upstream, name, folder)
        except TransferError as failure:
            raise _cannot_fetch(dataset, upstream, absent[done:], str(failure)) from failure
    return folder


def _is_pinned_copy(path: Path, digest: str) -> bool:
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises in a folder closed to us)
        return False
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() == digest
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Ask its owner to let you read it, as with "
            "chmod a+r, or set FIRMSIM_DATA to a folder of your own."
        ) from error


def _download(upstream: Upstream, name: str, folder: Path) -> None:
    """Try the file's addresses in turn. If none has it, raise the most telling failure."""
    from firmsim.data.datasets.transfer import Absent, Changed, transfer
    from firmsim.runtime.display import say

    say(f"Downloading {name} from {upstream.repository} into {folder}")
    failure: Exception | None = None
    for address in upstream.addresses(name):
        try:
            transfer(address, folder / name, upstream.checksums[name])
        except Changed as changed:
            failure = changed
        except Absent as absent:
            failure = failure or absent
        else:
            return
    assert failure is not None
    raise failure


def _cannot_fetch(dataset: str, upstream: Upstream, names: list[str], failure: str) -> InputError:
    folder = cache_folder(dataset, upstream)
    lines = []
    for name in names:
        line = f"  {' or '.join(upstream.addresses(name))}"
        if os.path.isfile(folder / name):  # noqa: PTH113
            line += " (the copy there has the wrong checksum)"
        lines.append(line)
    return InputError(
        f"The data set {dataset!r} could not be downloaded: {failure} Or put these files, "
        f"unchanged, in {folder}, or set FIRMSIM_DATA to a folder that has them under "
        f"{dataset}/upstream:\n" + "\n".join(lines)
    )

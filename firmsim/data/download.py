"""The cache of a named data set's files, filled on first use."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from firmsim.data.sources import checksum
from firmsim.errors import InputError

HOST = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 30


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
    folder = Path(root).expanduser() / dataset
    return folder / "upstream" if isinstance(origin, Upstream) else folder


def absent_files(dataset: str, upstream: Upstream | Local) -> list[str]:
    """The files that are not in the cache, or are there but are not the pinned ones."""
    folder = cache_folder(dataset, upstream)
    return [
        name
        for name, digest in upstream.checksums.items()
        if not (os.path.isfile(folder / name) and checksum(folder / name) == digest)  # noqa: PTH113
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
        if failure := _download(upstream, name, folder):
            raise _cannot_fetch(dataset, upstream, absent[done:], failure)
    return folder


def _download(upstream: Upstream, name: str, folder: Path) -> str | None:
    """Nothing if the file arrived, or else why it did not."""
    import pooch
    import requests

    from firmsim.runtime import say

    pooch.get_logger().setLevel("WARNING")
    say(f"Downloading {name} from {upstream.repository} into {folder}")
    failure = None
    for address in upstream.addresses(name):
        try:
            pooch.retrieve(
                address,
                f"sha256:{upstream.checksums[name]}",
                fname=name,
                path=folder,
                downloader=pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS),
            )
        except requests.HTTPError as error:
            failure = f"the server answered {str(error).partition(' for url')[0]}"
        except requests.RequestException:
            return "the server could not be reached"
        except OSError as error:
            return f"the cache cannot be written: {error.strerror or 'permission denied'}"
        except ValueError:
            failure = "what arrived has the wrong checksum"
        else:
            return None
    return failure


def _cannot_fetch(dataset: str, upstream: Upstream, names: list[str], failure: str) -> InputError:
    folder = cache_folder(dataset, upstream)
    lines = [
        f"  {' or '.join(upstream.addresses(name))}"
        + (" (the copy there has the wrong checksum)" if os.path.isfile(folder / name) else "")  # noqa: PTH113
        for name in names
    ]
    return InputError(
        f"The data set {dataset!r} could not be downloaded ({failure}). Put these files, "
        f"unchanged, in {folder}, or set FIRMSIM_DATA to a folder that has them under "
        f"{dataset}/upstream:\n" + "\n".join(lines)
    )

"""Downloads, from a server on loopback that holds an invented data set."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pandas as pd
import pytest
from support.tables import CLEAN, assert_clean, assert_says, refusal

from firmsim import load_dataset, load_table
from firmsim.data import catalogue, download
from firmsim.data.datasets import is_cached

CONTENT = CLEAN.encode()
TOY = catalogue.Dataset(
    origin=download.Upstream(
        "owner/repo", "abc", {"toy.csv": (hashlib.sha256(CONTENT).hexdigest(), "moved", "data")}
    ),
    build=lambda folder: {"flows": pd.read_csv(folder / "toy.csv", dtype=str, na_filter=False)},
    tables=("flows",),
    credit="Invented.",
)


class Handler(SimpleHTTPRequestHandler):
    def log_request(self, code="-", size="-"):
        self.server.requests.append(self.path)


@pytest.fixture
def server(tmp_path, monkeypatch):
    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "site"))
    server.requests = []
    server.file = tmp_path / "site/owner/repo/abc/data/toy.csv"
    server.file.parent.mkdir(parents=True)
    server.file.write_bytes(CONTENT)
    server.cached = tmp_path / "cache/toy/upstream/toy.csv"
    monkeypatch.setattr(download, "HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setitem(catalogue.DATASETS, "toy", TOY)
    monkeypatch.setenv("FIRMSIM_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def test_downloaded_once(server):
    assert not is_cached("toy")
    world = load_dataset("toy")
    assert_clean(world)
    assert (world.credit, server.cached.read_bytes()) == ("Invented.", CONTENT)
    assert server.requests == ["/owner/repo/abc/moved/toy.csv", "/owner/repo/abc/data/toy.csv"]
    assert_clean(load_dataset("toy"))
    assert (len(server.requests), is_cached("toy")) == (2, True)


def test_a_read_only_cache_is_not_touched(server):
    folder = server.cached.parent
    folder.mkdir(parents=True)
    server.cached.write_bytes(CONTENT)
    folder.chmod(0o555)
    changed = folder.stat().st_mtime_ns
    assert_clean(load_dataset("toy"))
    assert (server.requests, folder.stat().st_mtime_ns) == ([], changed)
    folder.chmod(0o755)


def test_a_changed_download_is_refused_and_not_kept(server):
    server.file.write_bytes(CONTENT.replace(b"900", b"901"))
    assert "wrong checksum" in refusal("toy", reader=load_dataset)
    assert list(server.cached.parent.iterdir()) == []


def test_a_changed_cache_is_replaced(server):
    server.cached.parent.mkdir(parents=True)
    server.cached.write_bytes(CONTENT.replace(b"900", b"901"))
    assert_clean(load_dataset("toy"))


def test_offline_message_says_which_files_to_put_where(server):
    server.shutdown()
    server.server_close()
    assert_says(
        refusal("toy", reader=load_dataset),
        "could not be reached",
        str(server.cached.parent),
        "/owner/repo/abc/data/toy.csv",
        "FIRMSIM_DATA",
    )


def test_a_missing_file_and_a_cache_that_cannot_be_made(server, tmp_path, monkeypatch):
    server.file.unlink()
    assert "404" in refusal("toy", reader=load_dataset)
    (tmp_path / "a file").touch()
    monkeypatch.setenv("FIRMSIM_DATA", str(tmp_path / "a file"))
    assert "cannot be written" in refusal("toy", reader=load_dataset)


def test_a_local_data_set_is_never_downloaded(server):
    assert not is_cached("brazil2005")
    message = refusal("brazil2005", "sellers", reader=load_table)
    assert_says(message, "not offered for download", "sellers.csv or observed.csv")
    assert server.requests == []


def test_the_default_cache_is_the_users(tmp_path, monkeypatch):
    monkeypatch.delenv("FIRMSIM_DATA", raising=False)
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / name)
    assert download.cache_folder("toy", TOY.origin) == tmp_path / "firmsim/toy/upstream"

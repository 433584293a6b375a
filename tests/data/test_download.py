"""Downloads, from a server on loopback that holds an invented data set."""

import hashlib
import os
import shutil
import ssl
import stat
import subprocess
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pandas as pd
import pytest
from support.tables import CLEAN, assert_clean, assert_says, refusal

from firmsim import load_dataset, load_table
from firmsim.data.datasets import catalogue, download
from firmsim.data.datasets.loading import is_cached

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

    def do_GET(self):
        """Answer for the file with each of the server's faults in turn, and then properly."""
        if "/data/" in self.path and self.server.faults:
            self.server.faults.pop(0)(self)
        else:
            super().do_GET()


def answer(status, headers=(), body=b""):
    def fault(handler):
        handler.send_response(status)
        for name, value in dict(headers).items():
            handler.send_header(name, value)
        handler.end_headers()
        handler.wfile.write(body)

    return fault


CUTS = {
    "short of its length": answer(200, {"Content-Length": len(CONTENT)}, CONTENT[:20]),
    "within a chunk": answer(200, {"Transfer-Encoding": "chunked"}, b"ff\r\n" + CONTENT[:20]),
    "with no length given": answer(200, body=CONTENT[:20]),
    "before any answer": lambda handler: None,
}
PASSING = {"503": answer(503), "429": answer(429), **CUTS}


@pytest.fixture
def pauses(monkeypatch):
    """The seconds that were to be slept."""
    seconds = []
    monkeypatch.setattr("time.sleep", seconds.append)
    return seconds


@pytest.fixture
def server(tmp_path, monkeypatch):
    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "site"))
    server.requests = []
    server.faults = []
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


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")
@pytest.mark.parametrize("umask", [0o022, 0o002, 0o077])
def test_files_and_folders_get_the_permissions_that_the_umask_gives(server, umask):
    before = os.umask(umask)
    try:
        load_dataset("toy")
    finally:
        os.umask(before)
    assert stat.S_IMODE(server.cached.stat().st_mode) == 0o666 & ~umask
    for folder in server.cached.parents[:3]:
        assert stat.S_IMODE(folder.stat().st_mode) & 0o777 == 0o777 & ~umask


def test_a_colleagues_private_copy_is_explained(server, monkeypatch):
    def denied(*_, **__):
        raise PermissionError(13, "Permission denied")

    load_dataset("toy")
    monkeypatch.setattr(Path, "open", denied)
    assert_says(refusal("toy", reader=load_dataset), str(server.cached), "chmod a+r")


@pytest.mark.parametrize("fault", PASSING)
def test_a_passing_failure_is_tried_again(server, pauses, fault):
    server.faults = [PASSING[fault]] * 3
    assert_clean(load_dataset("toy"))
    assert pauses == [1, 2, 4]


@pytest.mark.parametrize("fault", PASSING)
def test_a_lasting_failure_ends_after_four_attempts_with_its_own_message(server, pauses, fault):
    server.faults = [PASSING[fault]] * 10
    message = refusal("toy", reader=load_dataset)
    assert len(server.faults) == 6
    assert_says(message, "cut short" if fault in CUTS else fault, "4 attempts")
    assert "could not be reached" not in message
    assert list(server.cached.parent.iterdir()) == []


def test_the_wait_that_the_server_asks_for_is_kept_within_a_limit(server, pauses):
    server.faults = [answer(429, {"Retry-After": wait}) for wait in ("7", "9" * 5000, "tomorrow")]
    assert_clean(load_dataset("toy"))
    assert pauses == [7, 30, 4]


def test_a_refusal_is_final_and_has_its_own_message(server, pauses):
    server.faults = [answer(403)]
    assert_says(refusal("toy", reader=load_dataset), "was refused (403", "another network")
    assert pauses == []


def test_a_proxy_that_is_down_is_named(server, monkeypatch):
    server.shutdown()
    server.server_close()
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.setenv("https_proxy", download.HOST)
    monkeypatch.setattr(download, "HOST", download.HOST.replace("http:", "https:"))
    assert "Correct or unset HTTPS_PROXY" in refusal("toy", reader=load_dataset)


@pytest.fixture
def certificate(server, tmp_path, monkeypatch):
    """A new self-signed certificate, with which the server speaks HTTPS."""
    if not shutil.which("openssl"):
        pytest.skip("needs the openssl program")
    certificate = tmp_path / "certificate.pem"
    key = tmp_path / "key.pem"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "1"]
    command += ["-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    accept = server.get_request

    def accept_securely():
        connection, address = accept()
        return context.wrap_socket(connection, server_side=True), address

    server.get_request = accept_securely
    monkeypatch.setattr(download, "HOST", download.HOST.replace("http:", "https:"))
    return certificate


def test_an_untrusted_certificate_is_named_and_the_remedy_works(certificate, pauses, monkeypatch):
    message = refusal("toy", reader=load_dataset)
    assert_says(message, "certificate is not trusted", "REQUESTS_CA_BUNDLE")
    assert pauses == []
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert_clean(load_dataset("toy"))


@pytest.mark.parametrize("name", ["absent.pem", "key.pem"])
def test_a_wrong_file_of_certificates_is_named(certificate, monkeypatch, name):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate.with_name(name)))
    assert "missing or is not in PEM format" in refusal("toy", reader=load_dataset)

"""One file from one address: checked, tried again after a passing failure, or explained."""

import hashlib
import ssl
import time
from pathlib import Path
from typing import BinaryIO

import requests

from firmsim.runtime.display import say
from firmsim.runtime.files import replacing

_TIMEOUT_SECONDS = 30
_PAUSES_SECONDS = (1, 2, 4)  # before the second attempt, the third and the last
_LONGEST_PAUSE_SECONDS = 30  # whatever the server asks for
_BUSY = (408, 429, 500, 502, 503, 504)
_ABSENT = (404, 410)
_CHUNK_BYTES = 2**16


class TransferError(Exception):
    """Why the file did not arrive, and then a remedy."""


class Absent(TransferError):
    """The server has no such file. Another address may."""


class Changed(TransferError):
    """What arrived is not the pinned file. Another address may have that."""


class _Passing(TransferError):
    """A failure that may not happen again."""

    def __init__(self, cause: str, remedy: str, asked_seconds: float = 0) -> None:
        super().__init__(f"{cause}, on the last of {len(_PAUSES_SECONDS) + 1} attempts. {remedy}")
        self.cause = cause
        self.asked_seconds = asked_seconds


def transfer(address: str, path: Path, digest: str) -> None:
    """Write `path`, with the permissions of any new file, if what arrives has this SHA-256."""
    for pause in _PAUSES_SECONDS:
        try:
            return _attempt(address, path, digest)
        except _Passing as failure:
            seconds = min(max(pause, failure.asked_seconds), _LONGEST_PAUSE_SECONDS)
            say(f"Trying {path.name} again in {seconds:g} s, as {failure.cause}.")
            time.sleep(seconds)
    return _attempt(address, path, digest)


def _attempt(address: str, path: Path, digest: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch, scratch.open("wb") as file, _request(address) as response:
            _require_success(response)
            _receive(response, file, digest)
    except OSError as error:
        raise TransferError(
            f"the cache cannot be written ({error.strerror}). Set FIRMSIM_DATA to a folder that "
            "you can write to and that has room."
        ) from error


def _request(address: str) -> requests.Response:
    try:
        return requests.get(address, stream=True, timeout=_TIMEOUT_SECONDS)
    except requests.RequestException as error:
        raise _no_answer(error) from error
    except OSError as error:  # requests looks for the file of certificates before it connects
        raise _bad_certificate_file() from error


def _no_answer(error: requests.RequestException) -> TransferError:
    causes = _causes(error)
    for cause in causes:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return TransferError(
                f"the server's certificate is not trusted ({cause.verify_message}). If your "
                "institution inspects web traffic, ask for its root certificate as a PEM file, and "
                "set REQUESTS_CA_BUNDLE to that file's path. If it has expired, check your clock."
            )
        if isinstance(cause, ssl.SSLError) and getattr(cause, "library", None) == "X509":
            return _bad_certificate_file()
    if isinstance(error, requests.exceptions.ProxyError):
        return TransferError(
            "the proxy could not be reached, or refused the request. Correct or unset HTTPS_PROXY."
        )
    dropped = (ConnectionResetError, ConnectionAbortedError, ssl.SSLEOFError, requests.ReadTimeout)
    if any(isinstance(cause, dropped) for cause in causes):
        return _cut()
    if isinstance(error, requests.exceptions.SSLError):
        return TransferError(
            "no secure connection could be agreed with the server. Sign in to your network if it "
            "asks you to, or try another."
        )
    return TransferError(
        "the server could not be reached. Check your connection, and set HTTPS_PROXY if your "
        "network needs a proxy."
    )


def _causes(error: BaseException) -> list[BaseException]:
    """The error and those behind it. requests wraps the system's own in two or three others."""
    chain: list[BaseException] = []
    cause: BaseException | None = error
    while cause is not None and cause not in chain:
        chain.append(cause)
        cause = cause.__cause__ or cause.__context__
    return chain


def _require_success(response: requests.Response) -> None:
    answer = f"{response.status_code} {response.reason or ''}".strip()
    if response.status_code in _BUSY:
        asked = response.headers.get("Retry-After", "")
        raise _Passing(
            f"the server was busy or failing ({answer})",
            "Try again in a few minutes.",
            asked_seconds=float(asked) if asked.isdecimal() else 0,
        )
    if response.status_code in _ABSENT:
        raise Absent(f"the server does not have the file ({answer}). Ask a colleague for a copy.")
    if not response.ok:
        raise TransferError(
            f"the request was refused ({answer}). If your network blocks the site, ask for it to "
            "be allowed, or try another network."
        )


def _receive(response: requests.Response, file: BinaryIO, digest: str) -> None:
    received = hashlib.sha256()
    try:
        for chunk in response.iter_content(_CHUNK_BYTES):
            file.write(chunk)
            received.update(chunk)
    except requests.RequestException as error:
        raise _cut() from error
    if received.hexdigest() == digest:
        return
    promised = response.headers.get("Content-Length", "")
    if promised.isdecimal() and response.raw.tell() < float(promised):  # urllib3 1 lets this pass
        raise _cut()
    cause = "what arrived has the wrong checksum"
    remedy = "Sign in to your network if it asks you to, or try another."
    if not promised and "Transfer-Encoding" not in response.headers:  # a cut looks like the end
        raise _Passing(f"{cause} and may have been cut short", remedy)
    raise Changed(f"{cause}. {remedy}")


def _cut() -> _Passing:
    return _Passing("the transfer stalled or was cut short", "Try again on a steadier connection.")


def _bad_certificate_file() -> TransferError:
    return TransferError(
        "the file of trusted certificates is missing or is not in PEM format. Correct or unset "
        "REQUESTS_CA_BUNDLE and CURL_CA_BUNDLE."
    )

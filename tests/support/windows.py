"""Windows' rules for files, imitated so that firmsim's branches for it run on other systems."""

import errno
import os
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest


class _WindowsSys:
    platform = "win32"

    def __getattr__(self, name):
        return getattr(sys, name)


class Windows:
    """Neither an open file nor its folder can be renamed or deleted. Locks come from msvcrt.

    `in_excel` holds the paths that another program has open. Only firmsim's own modules, of those
    already imported, are told that the platform is Windows.
    """

    def __init__(self, monkeypatch):
        self.fcntl = pytest.importorskip("fcntl", reason="this is the real Windows")
        self.in_excel = set()
        self.descriptors = {}
        self.one_at_a_time = threading.RLock()
        for name, module in list(sys.modules.items()):
            if name.startswith("firmsim") and vars(module).get("sys") is sys:
                monkeypatch.setattr(module, "sys", _WindowsSys())
        msvcrt = SimpleNamespace(LK_UNLCK=0, LK_NBLCK=2, locking=self.locking)
        monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
        monkeypatch.setitem(sys.modules, "fcntl", None)
        monkeypatch.setattr("firmsim.runtime.files._PAUSES_SECONDS", (0, 0), raising=False)
        monkeypatch.setattr(os, "open", self.opening(os.open))
        monkeypatch.setattr(os, "close", self.closing(os.close))
        for name in ("rename", "replace", "unlink"):
            monkeypatch.setattr(os, name, self.unless_open(getattr(os, name)))

    def locking(self, descriptor, mode, size):
        operation = self.fcntl.LOCK_EX | self.fcntl.LOCK_NB if mode else self.fcntl.LOCK_UN
        try:
            self.fcntl.flock(descriptor, operation)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    def opening(self, real):
        def call(path, *arguments, **options):
            with self.one_at_a_time:
                descriptor = real(path, *arguments, **options)
                self.descriptors[descriptor] = Path(path)
                return descriptor

        return call

    def closing(self, real):
        def call(descriptor):
            with self.one_at_a_time:
                self.descriptors.pop(descriptor, None)
                real(descriptor)

        return call

    def unless_open(self, real):
        def call(*paths, **options):
            with self.one_at_a_time:
                opened = {*self.in_excel, *self.descriptors.values()}
                if any(file.is_relative_to(path) for file in opened for path in paths):
                    reason = "The file is being used by another process"
                    raise PermissionError(errno.EACCES, reason, str(paths[0]))
                return real(*paths, **options)

        return call

"""A file layer that knows what is durable, for the real store to run on.

It stands in for the `os` module of sumlabel_host.log.disk. The real folder plays the page cache, and the layer
keeps beside it what the disk holds and what has not reached it yet.
"""

import errno
import os
import random
from dataclasses import dataclass, field
from itertools import product

import pytest


@pytest.fixture
def no_real_syncs(monkeypatch):
    """For tests that go through thousands of folders, none of which has to outlast the test."""
    monkeypatch.setattr(os, "fsync", lambda _: None)
    monkeypatch.setattr(os, "fdatasync", lambda _: None)


class Killed(BaseException):
    """The process has died. The page cache lives on."""


@dataclass(eq=False)
class _File:
    durable: bytes = b""
    pending: list = field(default_factory=list)
    """(offset, data) for a write, and (size, None) for a truncation."""
    lost: list = field(default_factory=list)
    """Writes that a failed sync gave up. The cache shows them, and they will never reach the disk."""

    def after(self, steps):
        data = self.durable
        for offset, written in steps:
            start = data[:offset].ljust(offset, b"\0")
            data = start if written is None else start + written + data[offset + len(written) :]
        return data


_FATES = {
    "kept": lambda data, _: data,
    "dropped": lambda data, _: b"",
    "cut": lambda data, chooser: data[: chooser.randrange(len(data))],
    "zeroed": lambda data, _: bytes(len(data)),
    "garbled": lambda data, chooser: chooser.randbytes(len(data)),
    "start lost": lambda data, chooser: data[chooser.randint(1, len(data)) :].rjust(len(data), b"\0"),
    "end lost": lambda data, chooser: data[: chooser.randrange(len(data))].ljust(len(data), b"\0"),
}


class FileLayer:
    """`fault(number, call)` may raise before each call that changes something. `ignore` names syncs to leave out."""

    def __init__(self, folder, fault=lambda number, call: None, ignore=lambda name: False):
        self.folder, self.fault, self.calls = folder, fault, []
        self._ignore = ignore
        self._names = {path.name: _File(path.read_bytes()) for path in folder.iterdir()}
        self._durable_names = dict(self._names)
        self._pending_names = []
        self._open = {}

    def __getattr__(self, name):
        harmless = {"fstat", "geteuid", "fchown", "access"}
        assert name.isupper() or name in harmless, f"os.{name} is not simulated"
        return getattr(os, name)

    def power_cuts(self, seed=0):
        """What the folder may hold if the power goes now: any of the unsynced names, with each fate of the data."""
        chooser, found = random.Random(seed), set()
        for choice in product([True, False], repeat=len(self._pending_names)):
            names = dict(self._durable_names)
            for is_kept, step in zip(choice, self._pending_names, strict=True):
                names |= step if is_kept else {}
            for fate in _FATES:
                files = [(name, file) for name, file in sorted(names.items()) if file and name != "lock"]
                found.add(tuple((name, _after_cut(file, fate, chooser)) for name, file in files))
        return sorted(found)

    def open(self, name, flags, mode=0o777, *, dir_fd=None):
        if flags & os.O_DIRECTORY:
            return os.open(name, flags)
        self._call("open")
        descriptor = os.open(name, flags, mode, dir_fd=dir_fd)
        if name not in self._names:
            self._names[name] = _File()
            self._pending_names.append({name: self._names[name]})
        elif flags & os.O_TRUNC:
            self._names[name].pending.append((0, None))
        self._open[descriptor] = name, self._names[name]
        return descriptor

    def close(self, descriptor):
        self._open.pop(descriptor, None)
        os.close(descriptor)

    def pwrite(self, descriptor, data, offset):
        """Writes are short, so that a failure can strike with a part of the data in the file."""
        self._call("write")
        data = bytes(data[:160])
        self._open[descriptor][1].pending.append((offset, data))
        return os.pwrite(descriptor, data, offset)

    def ftruncate(self, descriptor, size):
        self._call("truncate")
        self._open[descriptor][1].pending.append((size, None))
        os.ftruncate(descriptor, size)

    def fdatasync(self, descriptor):
        name, file = self._open[descriptor]
        try:
            self._call("sync")
        except OSError:
            # As on Linux, the size reaches the disk and the data does not, and the next sync succeeds.
            file.lost += [(offset, data) for offset, data in file.pending if data]
            file.pending = [(offset, data and bytes(len(data))) for offset, data in file.pending]
            raise
        if not self._ignore(name):
            file.durable, file.pending = file.after(file.pending), []

    def posix_fadvise(self, descriptor, _offset, _length, advice):
        assert advice == os.POSIX_FADV_DONTNEED
        file = self._open[descriptor][1]
        while file.lost:
            offset, data = file.lost.pop()
            os.pwrite(descriptor, bytes(len(data))[: max(0, os.fstat(descriptor).st_size - offset)], offset)

    def fsync(self, descriptor):
        if os.path.samestat(os.fstat(descriptor), self.folder.stat()):
            self._call("sync folder")
            if not self._ignore("."):
                self._durable_names, self._pending_names = dict(self._names), []

    def replace(self, name, new_name, **folders):
        self._call("rename")
        os.replace(name, new_name, **folders)  # noqa: PTH105
        self._names[new_name] = self._names.pop(name)
        self._pending_names.append({name: None, new_name: self._names[new_name]})

    def unlink(self, name, *, dir_fd):
        self._call("remove")
        os.unlink(name, dir_fd=dir_fd)
        del self._names[name]
        self._pending_names.append({name: None})

    def _call(self, call):
        self.calls.append(call)
        self.fault(len(self.calls) - 1, call)


def _after_cut(file, fate, chooser):
    """One unsynced step meets the fate, and the others are kept or dropped by chance."""
    if fate in ("kept", "dropped") or not file.pending:
        return file.after(file.pending if fate == "kept" else [])
    struck, steps = chooser.randrange(len(file.pending)), []
    for index, (offset, data) in enumerate(file.pending):
        if index == struck and data:
            steps.append((offset, _FATES[fate](data, chooser)))
        elif chooser.random() < 0.7:
            steps.append((offset, data))
    return file.after(steps)


def failure(code):
    return OSError(code, os.strerror(code))


def fails_at(wanted, code=errno.EIO):
    def fault(number, _call):
        if number == wanted:
            raise failure(code)

    return fault


def killed_at(wanted):
    def fault(number, _call):
        if number >= wanted:
            raise Killed

    return fault

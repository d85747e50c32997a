"""Windows' traits, imitated on Linux in every Python process that has this folder on its PYTHONPATH."""

import contextlib
import errno
import mmap
import os
import re
import signal
import subprocess
import sys

DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def in_use():
    """The files that this process has open or mapped."""
    with open("/proc/self/maps", "rb") as maps:
        paths = {os.fsdecode(line.split(maxsplit=5)[-1].rstrip(b"\n")) for line in maps}
    for descriptor in os.listdir("/proc/self/fd"):
        with contextlib.suppress(OSError):
            paths.add(os.readlink(f"/proc/self/fd/{descriptor}"))
    return paths


def whole(path, folder=-1):
    return os.path.realpath(os.path.join("" if folder < 0 else f"/proc/self/fd/{folder}", os.fsdecode(path)))


def check_free(path):
    # Python's nameless temporary files are made in another way on Windows.
    if path in in_use() and not re.fullmatch(r"(tmp|spotflow-)?\w{8}", os.path.basename(path)):
        raise PermissionError(errno.EACCES, "The file is being used by another process", path)


def check_name(path):
    name = os.path.basename(path)
    if DEVICE.fullmatch(name) or re.search(r'[<>:"|?*]|[. ]$', name):
        raise OSError(errno.EINVAL, "The file name is incorrect", path)
    if len(path) >= 260:
        raise FileNotFoundError(errno.ENOENT, "The system cannot find the path", path)


def audit(event, arguments):
    if event == "os.remove":
        check_free(whole(*arguments))
    elif event == "os.rename":
        check_free(whole(arguments[0], arguments[2]))
        check_free(target := whole(arguments[1], arguments[3]))
        check_name(target)
    elif event == "os.mkdir":
        check_name(whole(arguments[0], arguments[2]))
    elif event == "open" and arguments[2] & os.O_CREAT and not isinstance(arguments[0], int):
        check_name(whole(arguments[0]))


class Rewinding(mmap.mmap):
    def __new__(cls, descriptor, *arguments, **options):
        mapped = super().__new__(cls, descriptor, *arguments, **options)
        if descriptor >= 0:
            os.lseek(descriptor, 0, os.SEEK_SET)
        return mapped


def without_a_session(self, *arguments, start_new_session=False, **options):
    start(self, *arguments, **options)


sys.addaudithook(audit)
mmap.mmap = Rewinding
start, subprocess.Popen.__init__ = subprocess.Popen.__init__, without_a_session
first_parent = os.getppid()
os.getppid = lambda: first_parent
del os.posix_fallocate, mmap.MADV_DONTNEED, signal.pthread_sigmask

from spotflow import names  # noqa: E402

names.WINDOWS = True

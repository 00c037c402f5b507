"""The one way to the real data in ../shared, which cannot be redistributed.

Most clones lack that folder, so a test that needs it takes the `shared_data` fixture, and skips
without it. A test that reaches for the folder in any other way fails, also where the data is there.
"""

import os
import sys

import pytest

_READING_EVENTS = {"open", "os.listdir", "os.scandir", "glob.glob"}


@pytest.fixture(scope="session")
def shared_data(pytestconfig):
    folder = pytestconfig.rootpath.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data sets are not in ../shared/data")
    return folder


def pytest_configure(config):
    guard = _Guard(config.rootpath.parent / "shared")
    config.pluginmanager.register(guard)
    sys.addaudithook(guard.audit)


class _Guard:
    """Sees every path that this process opens or lists, or hands to a program."""

    def __init__(self, folder):
        self._prefix = os.path.join(folder, "")
        self._allowed = False

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        self._allowed = "shared_data" in item.fixturenames
        try:
            return (yield)
        finally:
            self._allowed = False

    def audit(self, event, args):
        if event in _READING_EVENTS:
            self._check(args[0])
        elif event == "subprocess.Popen":
            _, words, folder, _ = args
            for word in words:
                self._check(os.fsdecode(word).rpartition("=")[2], folder or "")

    def _check(self, path, folder=""):
        if self._allowed or not isinstance(path, str | bytes | os.PathLike):
            return
        whole = os.path.abspath(os.path.join(os.fsdecode(folder), os.fsdecode(path)))
        if os.path.join(whole, "").startswith(self._prefix):
            pytest.fail(f"{path} is outside data. Take the shared_data fixture to use it.")

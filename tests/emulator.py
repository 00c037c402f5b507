"""Google's Pub/Sub emulator, and a proxy in front of it that can be cut.

A test module takes the fixture with `pubsub = emulator.pubsub`.
"""

import atexit
import itertools
import os
import shutil
import socket
import subprocess
import threading
import time
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

import pytest

from bidlift.messages.wire import connection

HOST = "127.0.0.1"
_PROJECTS = itertools.count()


def wait_for(condition, seconds=120, what=""):
    """Polls until the condition gives something true, and returns that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain {what}"
        time.sleep(0.05)
    return result


def find_jar():
    gcloud = shutil.which("gcloud")
    if not gcloud or not shutil.which("java"):
        return None
    folder = Path(gcloud).resolve().parents[1] / "platform" / "pubsub-emulator" / "lib"
    return next(folder.glob("cloud-pubsub-emulator-*-all.jar"), None)


@cache
def start_emulator():
    """Starts one emulator for this process, and returns its port."""
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    light = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
    command = ["java", *light, "-jar", str(find_jar()), f"--host={HOST}", f"--port={port}"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    atexit.register(lambda: (process.kill(), process.wait()))

    def listening():
        assert process.poll() is None, "the emulator did not start"
        with socket.socket() as client:
            return client.connect_ex((HOST, port)) == 0

    wait_for(listening)
    return port


class Project:
    """A project of one test's own on the emulator."""

    def __init__(self, port):
        assert os.environ["PUBSUB_EMULATOR_HOST"] == f"{HOST}:{port}"
        self.port = port
        self.name = f"test-{next(_PROJECTS)}"
        self.publisher = connection.publisher_client()
        self.subscriber = connection.subscriber_client()

    def path(self, name, kind="topics"):
        return f"projects/{self.name}/{kind}/{name}"

    def topic(self, name):
        return self.publisher.create_topic(name=self.path(name)).name

    def subscribe(self, topic, ack_seconds=10):
        name = self.path(f"reader-{next(_PROJECTS)}", "subscriptions")
        self.subscriber.create_subscription(
            name=name, topic=topic, ack_deadline_seconds=ack_seconds
        )
        return name

    def publish(self, topic, *payloads):
        for group in connection.requests(payloads):
            connection.publish_once(self.publisher, topic, group)

    def drain(self, subscription):
        """The data of every message that waits on the subscription."""
        found = []
        request = {"subscription": subscription, "max_messages": 1000, "return_immediately": True}
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            while received := self.subscriber.pull(request).received_messages:
                found += [one.message.data for one in received]
                connection.acknowledge(self.subscriber, subscription, received)
        return found

    def close(self):
        self.publisher.transport.close()
        self.subscriber.transport.close()


@pytest.fixture
def pubsub(monkeypatch):
    if not find_jar():
        reason = "needs Java and `gcloud components install pubsub-emulator`"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    port = start_emulator()
    monkeypatch.setenv("PUBSUB_EMULATOR_HOST", f"{HOST}:{port}")
    project = Project(port)
    yield project
    project.close()


class Proxy:
    """Forwards TCP to the emulator. It can drop every connection, or leave them hanging."""

    def __init__(self, port):
        self._target = (HOST, port)
        self._server = socket.create_server((HOST, 0))
        self.address = f"{HOST}:{self._server.getsockname()[1]}"
        self._sockets = []
        self._open = True
        self._flowing = threading.Event()
        self._flowing.set()
        self._lock = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        with self._lock:
            self._open = False
            while self._sockets:
                _drop(self._sockets.pop())

    def stall(self):
        self._flowing.clear()

    def mend(self):
        self._open = True
        self._flowing.set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut()
        _drop(self._server)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._server.accept()
                with self._lock:
                    if not self._open:
                        _drop(near)
                        continue
                    far = socket.create_connection(self._target)
                    self._sockets += [near, far]
                for pair in ((near, far), (far, near)):
                    threading.Thread(
                        target=_forward, args=(*pair, self._flowing), daemon=True
                    ).start()


def _forward(source, sink, flowing):
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(1 << 16):
            flowing.wait()
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)


def _drop(one):
    with suppress(OSError):
        one.shutdown(socket.SHUT_RDWR)
    one.close()

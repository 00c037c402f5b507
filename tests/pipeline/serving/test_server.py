"""Who may listen where, and what a bad request can and cannot do."""

import json
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, suppress

import pytest
from live_job import BIDLIFT
from served import Client, append, lines, round_of, serve

from bidlift.messages import InputError
from bidlift.pipeline.cli import main
from bidlift.pipeline.serving import server as server_module
from bidlift.pipeline.serving.access import Access

GET = b"GET /table HTTP/1.1\r\nHost: localhost\r\n"
LARGE = round_of(1, [*sorted(f"{n:0>1000}" for n in range(12_000)), "*"])


@pytest.fixture(autouse=True)
def no_token_about(monkeypatch):
    monkeypatch.delenv("BIDLIFT_TOKEN", raising=False)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its table is larger than the buffers of a connection."""
    folder = tmp_path_factory.mktemp("out")
    append(folder, lines(LARGE))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(server_module, "_PATIENCE_SECONDS", 1.0)
        with serve(folder) as client:
            yield client


def connect(client):
    return socket.create_connection(("127.0.0.1", client.port), timeout=30)


def until_closed(connection):
    pieces = []
    with suppress(ConnectionError):
        while piece := connection.recv(1 << 20):
            pieces.append(piece)
    return b"".join(pieces)


@pytest.mark.parametrize(
    ("listen", "host"),
    [("80", "127.0.0.1"), (":80", "127.0.0.1"), ("localhost:80", "127.0.0.1"), ("[::1]:80", "::1")],
)
def test_loopback_needs_no_token(listen, host):
    assert Access.of(listen, None, False) == (host, 80, None, False)


@pytest.mark.parametrize("listen", ["0.0.0.0:80", "[::]:80", "0:80", "127.0.0.1.example:80"])
def test_any_other_address_needs_a_token_or_the_flag(listen, monkeypatch, tmp_path):
    monkeypatch.setenv("BIDLIFT_TOKEN", "")
    with pytest.raises(InputError, match=r"BIDLIFT_TOKEN.*--token_file.*--no_token"):
        Access.of(listen, None, False)
    assert Access.of(listen, None, True).token is None
    monkeypatch.setenv("BIDLIFT_TOKEN", "one")
    assert Access.of(listen, None, False).token == "one"
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbftwo\r\n")
    assert Access.of(listen, str(tmp_path / "token"), False).token == "two"


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        (["missing", "--listen=0"], "missing is no folder"),
        ([".", "--listen=http://x:80"], "listen must be PORT"),
        ([".", "--listen=65536"], "listen must be PORT"),
        ([".", "--listen=0", "--token_file=missing"], "Cannot use missing"),
        ([".", "--listen=0", "--token_file=blank"], "blank must hold the token"),
        ([".", "--listen=0", "--token_file=blank", "--no_token"], "not both"),
        ([".", "--listen=0", "--stale_after=0s"], "above zero"),
        ([".", "--listen=0", "--cache=bid_tables.jsonl"], "gets overwritten"),
    ],
)
def test_mistake_exits_2_and_says_what(flags, told, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "blank").write_text("\n")
    assert main(["serve", *flags]) == 2
    assert told in capsys.readouterr().err


def test_port_that_is_taken_is_told(server, tmp_path, capsys):
    assert main(["serve", str(tmp_path), f"--listen={server.port}"]) == 2
    assert "already in use" in capsys.readouterr().err


def test_replay_does_not_take_listen(tmp_path, capsys):
    (tmp_path / "run.toml").write_text("listen = 8080")
    flags = [f"--{name}=x" for name in ("bids", "wins", "conversions", "out")]
    rules = "--auction=first_price", "--max_bid=1", f"--config={tmp_path}/run.toml"
    assert main(["run", *flags, *rules]) == 2
    assert "bidlift serve" in capsys.readouterr().err


def test_command_serves_on_loopback_until_it_is_told_to_stop(tmp_path):
    append(tmp_path, lines(round_of(1)))
    command = [*BIDLIFT, "serve", tmp_path, "--listen=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            client = Client(process.stdout.readline().split()[-1].decode())
            with connect(client) as connection:
                connection.sendall(b"\x16\x03\x01 junk\r\n\r\n")
                assert b" 400 " in until_closed(connection)
            assert client.url.startswith("http://127.0.0.1:") and client.rows() == round_of(1)
        finally:
            process.send_signal(signal.SIGTERM)
        assert (process.wait(), process.stderr.read()) == (0, b"")


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"\x00\xff junk\r\n\r\n", 400),
        (b"GET /" + b"a" * 20_000 + b" HTTP/1.1\r\n\r\n", 400),
        (GET + b"X: " + b"a" * 20_000 + b"\r\n\r\n", 400),
        (GET + b"X: a\r\n" * 100 + b"\r\n", 400),
        (GET + b"Content-Length: -1\r\n\r\n", 400),
        (GET + b"Content-Length: 999999999999\r\n\r\nabc", 413),
        (GET + b"Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n", 413),
        (b"GET /../run.json HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n", 404),
        (
            b"GET /table?campaign=%ff%00 HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n",
            404,
        ),
    ],
    ids=lambda value: repr(value)[:45],
)
def test_bad_request_is_refused_and_hung_up_on(server, sent, status):
    with connect(server) as connection:
        connection.sendall(sent)
        assert int(until_closed(connection).split()[1]) == status
    assert server.get("/healthz").status == 200


def test_slow_clients_are_hung_up_on_and_hold_no_other_up(server):
    with ExitStack() as stack:
        deaf, trickling, *silent = (stack.enter_context(connect(server)) for _ in range(200))
        deaf.sendall(GET + b"\r\n")
        trickling.sendall(GET + b"X: ")
        whole = server.get("/table").data
        assert len(json.loads(whole)["rows"]) == len(LARGE)
        with pytest.raises(ConnectionError):
            for _ in range(300):
                trickling.sendall(b"a")
                time.sleep(0.1)
        assert {until_closed(connection) for connection in silent} == {b""}
        time.sleep(1)
        assert 0 < len(until_closed(deaf)) < len(whole)

import json
import os
import random
import subprocess
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest
import urllib3
from deployments import program
from emulator import wait_for
from served import SCHEMAS, VECTORS, append, lines, round_of, serve

from bidlift.messages import BidTable
from bidlift.messages.reading.layout import Layout
from bidlift.messages.reading.payloads import Message, read_messages

# Go first compiles its standard library.
pytestmark = pytest.mark.slow

SOURCE = Path(__file__).parents[2] / "examples" / "go_bidder"
OFFLINE = {"GOTOOLCHAIN": "local", "GOPROXY": "off", "CGO_ENABLED": "0"}


def go(*words):
    done = subprocess.run(
        [program("go"), *words],
        cwd=SOURCE,
        env=os.environ | OFFLINE,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def go_passes(vectors):
    return go("test", "-count=1", "-v", ".", "-args", f"-vectors={vectors}")


def test_go_passes_every_vector():
    count = sum(len(suite["cases"]) for suite in VECTORS["suites"])
    assert f"checked {count} offers" in go_passes(SCHEMAS / "client_vectors.json")


def test_go_and_python_hold_out_the_same_of_100_000_ids(tmp_path):
    rng = random.Random(0)
    forms = [
        lambda: str(uuid.UUID(int=rng.getrandbits(128))),
        lambda: str(rng.getrandbits(60)),
        lambda: "".join(chr(rng.randrange(0xD800)) for _ in range(rng.randrange(1, 9))),
        lambda: "".join(
            rng.choices(["0", "-", ".", "1", " ", "\x1c", "\x85", "Nil", "%", "["], k=3)
        ),
    ]
    users = [rng.choice(forms)() for _ in range(100_000)]
    table = BidTable(opening_bid=1.0, opening_holdout=0.3)
    cases = [{"user_id": user, "offer": table.offer("news", user)._asdict()} for user in users]
    suite = {"opening": {"bid": 1.0, "holdout": 0.3}, "table": None, "cases": cases}
    (tmp_path / "ids.json").write_text(json.dumps(VECTORS | {"suites": [suite]}))
    assert 22_000 < sum(case["offer"]["holdout"] for case in cases) < 31_000
    assert "checked 100000 offers" in go_passes(tmp_path / "ids.json")


@contextmanager
def bidding(folder, url):
    flags = [
        f"-server={url}",
        "-price_unit=impression",
        "-cache=kept/table.json",
        "-poll_every=20ms",
        "-listen=127.0.0.1:0",
    ]
    with (
        (folder / "events.jsonl").open("ab") as events,
        (folder / "log").open("w") as log,
        subprocess.Popen(
            ["./bidder", *flags], cwd=folder, env={"BIDLIFT_TOKEN": "t"}, stdout=events, stderr=log
        ) as process,
    ):
        try:
            said = wait_for(lambda: (folder / "log").read_text().partition("Bidding on ")[2])

            def ask():
                request = {"id": str(uuid.uuid4()), "imp": [{"id": "1"}], "user": {"id": "u1"}}
                answer = urllib3.request("POST", f"{said.split()[0]}/bid", json=request)
                return answer.json()["seatbid"][0]["bid"][0]

            yield ask
        finally:
            process.kill()


def test_go_bidder_polls_logs_and_after_a_kill_bids_from_the_last_table(tmp_path):
    go("build", "-buildvcs=false", "-o", tmp_path / "bidder")
    append(tmp_path, lines(round_of(1)))
    (tmp_path / "run.json").write_text('{"price_unit": "impression"}')
    with serve(tmp_path, token="t") as server, bidding(tmp_path, server.url) as ask:
        in_cpm = [tmp_path / "bidder", f"-server={server.url}", "-listen=127.0.0.1:0"]
        refused = subprocess.run(in_cpm, env={"BIDLIFT_TOKEN": "t"}, capture_output=True)
        assert refused.returncode == 1 and b"price_unit is impression" in refused.stderr
        first = ask()
        urllib3.request("GET", first["nurl"].replace("${AUCTION_PRICE}", "750"))
        wait_for(lambda: b'status="304"' in server.get("/metrics").data)
        append(tmp_path, lines(round_of(2)))
        wait_for(lambda: ask()["price"] == 2000)
    with bidding(tmp_path, server.url) as ask:
        assert (first["price"], ask()["price"]) == (1000, 2000)

    log = [Message((tmp_path / "events.jsonl").read_bytes(), int(time.time() * 1000), "1")]
    [bid, *_], [win] = (
        next(
            read_messages(log, "log", Layout(f"{kind}s", filter=f"event={kind}"))
        ).table.to_pylist()
        for kind in ("bid", "win")
    )
    assert (bid["context"], bid["bid"], bid["user_id"]) == ("unknown", 1, "u1")
    assert (win["auction_id"], win["price"]) == (bid["auction_id"], pytest.approx(0.75))

"""`bidlift serve` with 10,000 contexts, against nginx with the same table as a file.

wrk drives both, and each has one worker. Needs nginx and wrk on the PATH.
"""

import random
import re
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import urllib3
from measuring import BIDLIFT, is_small, report

from bidlift.messages import BidRow
from bidlift.messages.wire.codecs import to_line

GZIP = {"Accept-Encoding": "gzip"}
NGINX = """
user {user} {group};
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    sendfile on;
    gzip_static on;
    keepalive_requests 1000000;
    client_body_temp_path temp;
    proxy_temp_path temp;
    fastcgi_temp_path temp;
    scgi_temp_path temp;
    uwsgi_temp_path temp;
    server {{ listen 127.0.0.1:{port}; root .; }}
}}
"""


def add_round(folder: Path, contexts: int, number: int) -> None:
    """Every number has all its digits, as in a second-price table, which gzip finds hardest."""
    rng, end = random.Random(number), datetime.now(UTC) + timedelta(seconds=number)
    lines = []
    for name in [*(f"city-{n % 100}+site-{n // 100}" for n in range(contexts)), "*"]:
        choices = tuple(sorted(rng.lognormvariate(1, 0.3) for _ in range(32)))
        figures = *(rng.random() for _ in range(4)), 1000, 400, 30, 1.25
        row = BidRow("default", name, end, choices[16], choices, *figures, "learning", ())
        lines.append(to_line(row))
    with (folder / "bid_tables.jsonl").open("ab") as log:
        log.writelines(lines)


@contextmanager
def listening(command: list[str], port: int) -> Iterator[str]:
    url = f"http://127.0.0.1:{port}/table"
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            urllib3.request("HEAD", url, retries=urllib3.Retry(10, backoff_factor=0.1))
            yield url
        finally:
            process.terminate()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def etag(url: str) -> str:
    return urllib3.request("HEAD", url, headers=GZIP).headers["ETag"]


def polls_a_second(url: str, held: str, status: int, seconds: int) -> float:
    headers = GZIP | {"If-None-Match": held}
    assert urllib3.request("GET", url, headers=headers).status == status
    flags = [f"--header={name}: {value}" for name, value in headers.items()]
    said = subprocess.check_output(["wrk", "-t1", "-c32", f"-d{seconds}s", *flags, url], text=True)
    assert "Non-2xx" not in said and "Socket errors" not in said, said
    return float(re.findall(r"Requests/sec: +(\S+)", said)[0])


def main() -> None:
    contexts, seconds, turns = (100, 1, 1) if is_small(__doc__) else (10_000, 5, 3)
    if missing := [name for name in ("nginx", "wrk") if not shutil.which(name)]:
        print(f"The server's benchmark is skipped: it needs {' and '.join(missing)}.")
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder, (port, nginx_port) = Path(scratch), (free_port(), free_port())
        for number in range(2):
            add_round(folder, contexts, number)
        owner = {"user": folder.owner(), "group": folder.group()}
        (folder / "nginx.conf").write_text(NGINX.format(port=nginx_port, **owner))
        serve = [BIDLIFT, "serve", scratch, f"--listen={port}", "--no_token"]
        nginx = ["nginx", "-p", f"{scratch}/", "-c", "nginx.conf", "-e", "error.log"]
        with listening(serve, port) as ours, listening(nginx, nginx_port) as theirs:
            old = etag(ours)
            add_round(folder, contexts, 2)
            written = time.perf_counter()
            while etag(ours) == old:
                time.sleep(0.02)
            delay = time.perf_counter() - written

            plain = urllib3.request("GET", ours).data
            packed = urllib3.request("GET", ours, headers=GZIP, decode_content=False).data
            (folder / "table").write_bytes(plain)
            (folder / "table.gz").write_bytes(packed)
            print(
                f"A table of {contexts:,} contexts has {len(plain) / 1e6:.1f} MB, or "
                f"{len(packed) / 1e6:.1f} in gzip. It is served {delay:.1f} s after it is written."
            )
            for what, status in ("unchanged (304)", 304), ("changed (200, gzip)", 200):
                rates = [
                    [
                        polls_a_second(url, etag(url) if status == 304 else old, status, seconds)
                        for url in (ours, theirs)
                    ]
                    for _ in range(turns)
                ]
                own, other = map(max, zip(*rates, strict=True))
                polls = f"Polls of a table that is {what}"
                report(polls, f"{own:,.0f}/s", f"nginx's {other:,.0f}/s", own / other, "none")


if __name__ == "__main__":
    main()

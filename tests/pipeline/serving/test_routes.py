import gzip
import json
import socket
import subprocess
from dataclasses import fields
from datetime import UTC, datetime, timedelta

import pytest
import urllib3
import yaml
from deployments import program
from emulator import wait_for
from openapi_schema_validator import OAS31Validator
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families
from served import SCHEMAS, Client, append, lines, round_of, serve

from bidlift.messages import BidRow

ODD = 'a "b"\\\n&é'
ROWS = round_of(1, campaigns=[ODD], warnings=("wins_gap",)) + round_of(1, campaigns=["shoes"])
SPEC = yaml.safe_load((SCHEMAS / "openapi.yaml").read_text())


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    append(folder, lines(ROWS))
    (folder / "run.json").write_text('{"price_unit": "cpm"}')
    with serve(folder, token="s3cret") as client:
        yield client


def metrics_of(client):
    families = text_string_to_metric_families(client.get("/metrics").data.decode())
    return {(s.name, *s.labels.values()): s.value for one in families for s in one.samples}


def test_table_is_the_logs_rows_whole_or_of_one_campaign(server):
    assert server.get("/table").json() == {"rows": list(map(json.loads, lines(ROWS).splitlines()))}
    assert server.rows("/table?campaign=shoes") == ROWS[3:]
    assert server.rows("/table?campaign=a+%22b%22%5C%0A%26e%CC%81") == ROWS[:3]


@pytest.mark.parametrize(
    ("accepts", "zipped"),
    [("gzip", True), ("br, GZIP;q=0.5", True), ("gzip;q=0, br", False), ("identity", False)],
)
def test_gzip_goes_to_those_who_accept_it(server, accepts, zipped):
    response = server.get("/table", {"Accept-Encoding": accepts}, decode_content=False)
    assert ("Content-Encoding" in response.headers) == zipped
    assert (gzip.decompress(response.data) if zipped else response.data) == server.get(
        "/table"
    ).data


def test_etag_follows_the_content_across_servers_and_rounds(server, tmp_path):
    whole, shoes = (server.get(f"/table{only}").headers["ETag"] for only in ("", "?campaign=shoes"))
    append(tmp_path, lines(ROWS))
    with serve(tmp_path) as replica:
        for held in whole, f'"other", W/{whole}', "*":
            answer = replica.get("/table", {"If-None-Match": held})
            assert (answer.status, answer.data, answer.headers["ETag"]) == (304, b"", whole)
        assert replica.get("/table", {"If-None-Match": shoes}).status == 200
        append(tmp_path, lines(newer := round_of(2, campaigns=[ODD, "shoes"])))
        replica.wait_for_rows(newer)
        assert replica.get("/table", {"If-None-Match": whole}).status == 200


def test_table_goes_only_to_those_who_expect_its_unit(server):
    assert server.rows("/table?price_unit=cpm&campaign=shoes") == ROWS[3:]
    assert server.get("/table?price_unit=cpm_micros", {"If-None-Match": "*"}).status == 409
    assert server.get("/table?price_unit=cpm&price_unit=impression").status == 400
    assert server.get("/healthz").json()["price_unit"] == "cpm"


def test_head_has_the_length_and_no_body(server):
    answer = server.get("/table", method="HEAD")
    assert (answer.data, int(answer.headers["Content-Length"])) == (
        b"",
        len(server.get("/table").data),
    )


@pytest.mark.parametrize("route", ["/table", "/healthz", "/metrics", "/other"])
@pytest.mark.parametrize(
    "sent", ["", "Bearer", "Bearer s3cre", "Bearer s3cret\xe9", "Basic s3cret"]
)
def test_every_route_wants_the_token(server, route, sent):
    answer = server.get(route, {"Authorization": sent})
    assert (answer.status, answer.headers["WWW-Authenticate"]) == (401, "Bearer")


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE"])
def test_server_is_read_only(server, method):
    assert server.get("/table", method=method, body=b'{"rows": []}').status == 405
    assert server.rows() == ROWS


def test_fresh_table_is_healthy_and_its_warnings_are_told(server):
    answer, metrics = server.get("/healthz"), metrics_of(server)
    assert (answer.status, answer.json()["warnings"]) == (200, {ODD: ["wins_gap"]})
    assert [key for key in metrics if key[0] == "bidlift_warning"] == [
        ("bidlift_warning", ODD, "wins_gap")
    ]
    assert (metrics["bidlift_table_stale",], metrics["bidlift_table_rows", "shoes"]) == (0, 3)
    assert metrics["bidlift_table_timestamp_seconds", "shoes"] == ROWS[0].time.timestamp()


@pytest.mark.parametrize(
    ("hours", "round_", "stale_after", "stale"),
    [
        (1.4, None, None, False),
        (1.6, "1m", None, True),
        (17, "6h", None, False),
        (19, "6h", None, True),
        (2, "6h", timedelta(hours=1), True),
    ],
)
def test_stale_table_is_told_and_still_served(tmp_path, hours, round_, stale_after, stale):
    rows = round_of(1, time=datetime.now(UTC) - timedelta(hours=hours))
    append(tmp_path, lines(rows))
    (tmp_path / "run.json").write_text(json.dumps({"round": round_}))
    with serve(tmp_path, stale_after=stale_after) as client:
        answer = client.get("/healthz")
        assert answer.status == (503 if stale else 200)
        assert ("is stale" in (answer.json()["reason"] or "")) == stale
        assert metrics_of(client)["bidlift_table_stale",] == stale
        assert client.rows() == rows


def test_every_answer_is_as_the_openapi_file_says(server, tmp_path):
    validate(SPEC)
    assert SPEC["components"]["schemas"]["Row"]["required"] == [f.name for f in fields(BidRow)]
    stranger, seen = Client(server.url), set()
    with serve(tmp_path) as empty:
        asked = [
            (client, route, {}) for client in (server, empty, stranger) for route in SPEC["paths"]
        ]
        asked += [
            (server, f"/table?{query}", {})
            for query in ("campaign=x", "campain=shoes", "price_unit=impression")
        ]
        asked += [
            (server, "/table", {"If-None-Match": "*"}),
            (empty, "/table", {"Host": "a.example"}),
        ]
        for client, path, headers in asked:
            answer, route = client.get(path, headers), path.partition("?")[0]
            described = SPEC["paths"][route]["get"]["responses"][str(answer.status)]
            described = (
                SPEC["components"]["responses"]["Refusal"] if "$ref" in described else described
            )
            seen.add((route, str(answer.status)))
            assert all(name in answer.headers for name in described.get("headers", ()))
            for kind, content in described.get("content", {}).items():
                assert answer.headers["Content-Type"].startswith(kind)
                body = answer.json() if "json" in kind else answer.data.decode()
                OAS31Validator(content["schema"] | {"components": SPEC["components"]}).validate(
                    body
                )
    paths = SPEC["paths"].items()
    assert seen == {(route, status) for route, own in paths for status in own["get"]["responses"]}


@pytest.mark.slow
def test_prometheus_scrapes_the_warning_and_the_staleness(tmp_path):
    prometheus = program("prometheus")
    append(tmp_path, lines(ROWS))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    with serve(tmp_path, token="s3cret", stale_after=timedelta(seconds=1)) as client:
        job = {
            "job_name": "bidlift",
            "scrape_interval": "1s",
            "authorization": {"credentials": "s3cret"},
            "static_configs": [{"targets": [f"127.0.0.1:{client.port}"]}],
        }
        (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))

        def scraped():
            query = {"query": '{__name__=~"up|bidlift_(warning|table_stale)"}'}
            patiently = urllib3.Retry(10, backoff_factor=0.1)
            answer = Client(f"http://{address}").get(
                "/api/v1/query", fields=query, retries=patiently
            )
            return answer.status == 200 and answer.json()["data"]["result"]

        command = [prometheus, f"--web.listen-address={address}", "--log.level=error"]
        with subprocess.Popen(command, cwd=tmp_path) as process:
            try:
                found = {one["metric"]["__name__"]: one for one in wait_for(scraped)}
            finally:
                process.kill()
    assert {name: one["value"][1] for name, one in found.items()} == dict.fromkeys(
        ["up", "bidlift_warning", "bidlift_table_stale"], "1"
    )
    labels = found["bidlift_warning"]["metric"]
    assert (labels["campaign"], labels["warning"]) == (ODD, "wins_gap")


@pytest.mark.parametrize(("stated", "status"), [(None, 409), ("cpm", 200), ("impression", 409)])
def test_unit_that_no_run_json_tells_must_be_stated(tmp_path, stated, status):
    append(tmp_path, lines(ROWS))
    with serve(tmp_path, price_unit=stated) as client:
        response = client.get("/table?price_unit=cpm")
        assert (response.status, client.get("/table").status) == (status, 200)
        assert (b"serve --price_unit" in response.data) == (stated is None)


@pytest.mark.parametrize(
    ("access", "host", "status"),
    [
        ({}, "shop.example:8080", 403),
        ({}, "localhost.shop.example", 403),
        ({}, "127.0.0.1.shop.example:80", 403),
        ({}, "LocalHost:8080", 200),
        ({}, "[::1]:8080", 200),
        ({"no_token": True}, "shop.example", 200),
        ({"token": "s3cret"}, "shop.example", 200),
    ],
)
def test_server_with_no_token_answers_only_to_loopback_names(tmp_path, access, host, status):
    append(tmp_path, lines(ROWS))
    with serve(tmp_path, **access) as client:
        assert client.get("/table", {"Host": host}).status == status

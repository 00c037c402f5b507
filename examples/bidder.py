"""A small OpenRTB bidder that bids from bidlift's table, and feeds it every event.

bidlift topics --project my-project
python examples/bidder.py --project my-project --port 8080 --cache table.jsonl

POST /bid                          an OpenRTB bid request
GET  /win?auction=&price=          the exchange's win notice
GET  /order?user=&order=&value=    the shop's tag, for every buyer
"""

import json
import signal
from argparse import ArgumentParser
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl, quote, urlsplit

from bidlift.messages import BidTable, EventPublisher


def answer(
    request: dict[str, Any], table: BidTable, events: EventPublisher, host: str
) -> dict[str, Any] | None:
    """The response to a bid request, or None to stay out of its auction."""
    impression = request["imp"][0]["id"]
    auction_id = f"{request['id']}-{impression}"
    context = request.get("site", {}).get("domain", "unknown")
    user_id = request.get("user", {}).get("id")

    offer = table.offer(context, user_id)
    # An auction that we stay out of is logged too. It is part of the control group.
    events.bid(auction_id, context, offer.bid, user_id=user_id, holdout=offer.holdout)
    if offer.bid == 0:
        return None
    notice = f"http://{host}/win?auction={quote(auction_id)}&price=${{AUCTION_PRICE}}"
    bid = {"id": auction_id, "impid": impression, "price": offer.bid, "nurl": notice}
    return {"id": request["id"], "seatbid": [{"bid": [bid]}]}


def serve(port: int, table: BidTable, events: EventPublisher) -> None:
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.reply(answer(request, table, events, self.headers["Host"]))

        def do_GET(self) -> None:
            url = urlsplit(self.path)
            query = dict(parse_qsl(url.query))
            if url.path == "/win":
                events.win(query["auction"], query.get("price"))
            elif url.path == "/order":
                events.conversion(query["user"], query.get("value"), conversion_id=query["order"])
            self.reply(None)

        def reply(self, body: dict[str, Any] | None) -> None:
            self.send_response(200 if body else 204)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(body).encode() if body else b"")

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server, suppress(KeyboardInterrupt):
        print(f"Bidding on http://127.0.0.1:{server.server_port}", flush=True)
        server.serve_forever()


def main() -> None:
    parser = ArgumentParser(description="A small OpenRTB bidder.")
    parser.add_argument("--project", required=True)
    parser.add_argument("--port", type=int, default=8080)
    parser.add_argument("--table", help="The address of `bidlift serve`, in place of the topic.")
    parser.add_argument("--cache", help="A file that keeps the table for the next start.")
    args = parser.parse_args()
    # Stop as on Ctrl-C, so that the publisher sends what it still holds.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    topic = f"projects/{args.project}/topics/bidlift"
    with (
        BidTable(args.table or f"{topic}-bid-tables", cache=args.cache, opening_bid=1.0) as table,
        EventPublisher(f"{topic}-bids", f"{topic}-wins", f"{topic}-conversions") as events,
    ):
        serve(args.port, table, events)


if __name__ == "__main__":
    main()

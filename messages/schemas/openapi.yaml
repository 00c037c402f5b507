openapi: 3.1.0
info:
  title: bidlift
  version: "1"
  description: >-
    The bid table, as `bidlift serve` and a live job's `listen` answer it. docs/bidders.md has the
    rules for bidding from it. Later releases may add fields, so ignore those that you do not know.
    Every route also answers HEAD. Any other method gets 405, a request with a body 413, and any
    other path 404, each with a Refusal.
servers:
  - url: http://127.0.0.1:8080
security:
  - bearer: []
  - {}
paths:
  /table:
    get:
      operationId: getTable
      summary: The newest whole table, even if it is stale
      parameters:
        - name: campaign
          in: query
          description: Only this campaign's rows.
          schema: {type: string}
        - name: price_unit
          in: query
          description: The unit that the client expects.
          schema: {type: string, enum: [cpm, impression, cpm_micros, impression_micros]}
        - name: If-None-Match
          in: header
          description: The ETag of the table that the client holds.
          schema: {type: string}
      responses:
        "200":
          description: The table, which replaces the client's. It is in gzip if that is accepted.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Table"}
        "304":
          description: The client's table is still the newest.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
        "400":
          $ref: "#/components/responses/Refusal"
          description: A parameter is unknown, or given twice.
        "401":
          $ref: "#/components/responses/Refusal"
          description: The server has a token, and the request does not carry it.
        "403":
          $ref: "#/components/responses/Refusal"
          description: The server has no token, and the Host header is no loopback name.
        "404":
          $ref: "#/components/responses/Refusal"
          description: The campaign has no rows.
        "409":
          $ref: "#/components/responses/Refusal"
          description: The table is in another unit, or the server has not been told which.
        "503":
          $ref: "#/components/responses/Refusal"
          description: There is no table yet.
  /healthz:
    get:
      operationId: getHealth
      summary: Whether the table is fresh, and its warnings
      responses:
        "200":
          description: The table is fresh. It may have warnings, and its source may be failing.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Health"}
        "401": {$ref: "#/components/responses/Refusal"}
        "503":
          description: There is no table, or its newest row is older than `stale_after`.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Health"}
  /metrics:
    get:
      operationId: getMetrics
      summary: The same for Prometheus
      responses:
        "200":
          description: Prometheus's text format.
          content:
            text/plain:
              schema: {type: string}
        "401": {$ref: "#/components/responses/Refusal"}
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
  headers:
    ETag:
      description: Follows the content, so it holds across restarts and replicas.
      required: true
      schema: {type: string}
  responses:
    Refusal:
      description: The request was refused.
      content:
        application/json:
          schema:
            type: object
            required: [reason]
            properties:
              reason: {type: string}
  schemas:
    Table:
      type: object
      required: [rows]
      properties:
        rows:
          type: array
          minItems: 1
          items: {$ref: "#/components/schemas/Row"}
    Row:
      type: object
      description: One campaign and context. Bids and lifts are in the run's `price_unit`.
      required:
        - campaign
        - context
        - time
        - bid
        - bid_choices
        - lift
        - lift_low
        - lift_high
        - probability_positive
        - auctions
        - wins
        - conversions
        - spend
        - status
        - warnings
        - holdout
      properties:
        campaign: {type: string}
        context: {type: string, description: "`*` serves those that have no row."}
        time: {type: string, format: date-time, description: The end of the round.}
        bid: {type: number, minimum: 0, description: The best bid on what is known now.}
        bid_choices:
          type: array
          items: {type: number, minimum: 0}
          description: Equally likely bids. Draw one for each auction.
        lift: {type: [number, "null"], description: What winning one impression adds.}
        lift_low: {type: [number, "null"], description: The low end of its 90% interval.}
        lift_high: {type: [number, "null"], description: The high end.}
        probability_positive: {type: [number, "null"]}
        auctions: {type: integer, format: int64}
        wins: {type: integer, format: int64}
        conversions: {type: integer, format: int64}
        spend: {type: [number, "null"], description: In plain currency.}
        status: {type: string, enum: [learning, settled]}
        warnings: {type: array, items: {type: string}}
        holdout:
          type: number
          minimum: 0
          exclusiveMaximum: 1
          description: The share of users never to bid on.
    Health:
      type: object
      required: [stale, reason, time, price_unit, warnings, source_failure]
      properties:
        stale: {type: boolean}
        reason: {type: [string, "null"], description: Why it is stale.}
        time: {type: [string, "null"], format: date-time, description: That of the newest row.}
        price_unit: {type: [string, "null"], description: Null if the source does not tell it.}
        warnings:
          type: object
          description: The names of the warnings that stand, by campaign.
          additionalProperties: {type: array, items: {type: string}}
        source_failure:
          type: [string, "null"]
          description: Why the table may not be the newest.

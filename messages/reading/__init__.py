"""Turns files, tables, Pub/Sub messages and dicts into event tables and dead letters.

A format's library splits the input into named `Columns`. The `Layout` picks a `Block` of fields
from them, `selection` picks its rows, and `events` alone says what they mean. So a value reads the
same wherever it came from. `files` and `payloads` are the ways in.
"""

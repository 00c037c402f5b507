"""The bid table over HTTP, from an `out` folder or from Pub/Sub."""

"""A bucket for tests."""

import socket

import pytest
from gcp_storage_emulator.server import create_server
from google.cloud import storage


@pytest.fixture
def bucket(monkeypatch):
    """One on a Cloud Storage emulator in this process."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", f"http://127.0.0.1:{port}")
    # The client would fetch this in threads, which go on trying once the server has stopped.
    monkeypatch.setenv("DISABLE_GCS_PYTHON_CLIENT_OTEL_BUCKET_METADATA", "true")
    # Beam would look for credentials, and wait 25 seconds before it gave up.
    monkeypatch.setattr("apache_beam.internal.gcp.auth.get_service_credentials", lambda _: None)
    with create_server("127.0.0.1", port, in_memory=True, default_bucket="ads"):
        yield storage.Client.create_anonymous_client().bucket("ads")

name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      # The Pub/Sub emulator is a Java program that comes with the Cloud SDK.
      - uses: actions/setup-java@v5
        with:
          distribution: temurin
          java-version: "17"
      - uses: google-github-actions/setup-gcloud@v3
        with:
          install_components: pubsub-emulator
      - uses: mamba-org/setup-micromamba@v2
      - run: .ci/run

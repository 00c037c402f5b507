"""What travels over Pub/Sub: the published rows, their encodings, and the connection."""

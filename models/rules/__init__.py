"""The settings that decide what is learned and what is bid, and how each is written."""

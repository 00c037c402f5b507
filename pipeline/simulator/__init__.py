"""Plays a simulated market into files or topics, for `bidlift demo` and `bidlift simulate`."""

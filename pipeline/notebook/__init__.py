"""`learn`: a replay from Python, on paths or data frames, with tables for its result."""

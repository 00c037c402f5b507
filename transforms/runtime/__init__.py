"""How any stage runs on Beam: its envelopes, state, timers and threads."""

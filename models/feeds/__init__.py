"""Whether the three streams are whole: `monitor` finds their gaps, and `ends` where they stop."""

"""Takes each campaign through its rounds: keeps its sums, and calls the other subpackages."""

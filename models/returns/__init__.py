"""A buyer's questions, in money: did it pay, what next, and how long until we know."""

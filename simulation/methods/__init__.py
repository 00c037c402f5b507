"""The bidding methods that a study can play: bidlift's own, and the paper's baselines."""

"""Each auction's propensity, and the weighted sums of what users spend after it."""

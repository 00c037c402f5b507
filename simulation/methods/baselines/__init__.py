"""The methods that the paper sets against Bidding Thompson Sampling, and their greedy twins.

The paper states neither their priors nor their grid. Priors here are scaled by the data and the
opening bids, so that they suit any currency.
"""

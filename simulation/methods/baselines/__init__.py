"""The five methods that the paper's appendix sets against Bidding Thompson Sampling.

The paper states neither their priors nor their grid. Priors here are scaled by the data and the
opening bids, so that they suit any currency.
"""

"""The joins and the statistics, on arrays, with no Beam and no I/O.

Data flows through base, joins, outcomes, market, lift, bidding and campaign, in that order.
"""

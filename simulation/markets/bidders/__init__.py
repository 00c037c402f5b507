"""Markets as real bidders meet them: unequal users, scored bids, frequency caps and exclusions."""

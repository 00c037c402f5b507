"""The last table as files for a bidder that cannot draw a bid for each auction."""

"""Where a bid meets its win (`bid_win`), and an auction its conversions (`attribution`)."""

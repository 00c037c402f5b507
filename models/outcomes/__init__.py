"""What users spend after won and lost auctions: its rate, its value and its delay."""

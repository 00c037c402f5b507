module bidder

go 1.22

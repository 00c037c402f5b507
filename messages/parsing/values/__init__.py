"""What columns mean: which holds each field, and how times, amounts and ids are spelled."""

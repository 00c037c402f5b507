"""From the columns of a block to events: which rows are kept, and what each field says."""

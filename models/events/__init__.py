"""Events as blocks with hashed ids, and the account of what became of each."""

"""What every other subpackage builds on: columns, their stored form, the rules and the ledger."""

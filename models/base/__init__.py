"""Arrays and the loops on them, their stored form, and what a stage holds between steps."""

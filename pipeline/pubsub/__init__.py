"""Creates a job's topics and subscriptions, and publishes a local run's rows."""

"""The live job on one machine: Pub/Sub into a journal, then through the graph in micro-batches."""

"""Where results go: the output topics, the `out` folder and the checkpoint."""

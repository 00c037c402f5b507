"""What a run leaves on disk or in a bucket: its checkpoint and its `out` folder."""

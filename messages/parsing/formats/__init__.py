"""One reader for each file format. Each gives columns as they were written."""

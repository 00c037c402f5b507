"""Every setting of a run: declared once, and read from flags and TOML files."""

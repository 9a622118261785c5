"""Takes labels off tables, and orders their axes."""

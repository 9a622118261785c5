"""The public filters, and the timeline."""

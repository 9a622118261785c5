"""The parts of `filtrum.diagnostics`."""

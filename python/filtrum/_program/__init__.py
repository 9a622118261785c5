"""From a user's function to something that the core can run."""

"""Types, errors, checks of arguments, dates, resources and storage."""

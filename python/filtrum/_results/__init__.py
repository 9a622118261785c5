"""The named results, which put labels back."""

"""The general reader's third step: tables to curves."""

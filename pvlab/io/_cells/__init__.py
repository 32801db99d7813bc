"""The general reader's first step: bytes to cells."""

"""The general reader's second step: cells to tables, with their headers and preambles."""

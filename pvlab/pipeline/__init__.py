"""What only this repository's DVC stages need. Nothing here is public."""

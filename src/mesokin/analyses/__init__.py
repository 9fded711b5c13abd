"""What can be asked of a point."""

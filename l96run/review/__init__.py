"""What is asked of a finished result."""

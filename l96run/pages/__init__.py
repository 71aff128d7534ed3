"""What is written for readers: the HTML page, and a sweep's table."""

"""Set someone's own filter beside ours, and find by running what explains a difference."""

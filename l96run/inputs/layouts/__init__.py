"""What the numbers of a table mean: which are observations, truths or starts, of which sites and cycles."""

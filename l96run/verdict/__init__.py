"""The tests of a filter's innovations, the one rule that combines them, and the remedies."""

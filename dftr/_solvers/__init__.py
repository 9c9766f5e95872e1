"""The loops, and the parts that keep state between their iterations."""

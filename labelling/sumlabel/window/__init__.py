"""A graph that forgets: the time of each vertex and edge, the clock, and the labeller that keeps to both."""

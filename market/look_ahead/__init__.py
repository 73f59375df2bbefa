"""What a balancing round knows of later periods: each operator's convex cost-to-go."""

"""Solution-error fits: Steiglitz-McBride and refinement, through one loop."""

"""What every iterative method runs on: problems, steps, one loop, and layouts."""

"""What every iteration runs on: the contract of an objective, steps, the loop. It knows no job."""

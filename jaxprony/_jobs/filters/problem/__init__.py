"""What is sought and what is given: the poles, the clean data, and bounds on the level."""

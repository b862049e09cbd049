"""Speed, memory and error beside what users run today, as ratios measured in one run."""

"""The smallest job: each record's mean. A test adds this folder to a copy of the package."""

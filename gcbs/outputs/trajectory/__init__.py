"""S(t) beside the drive."""

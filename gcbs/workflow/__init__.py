"""What runs, and what is kept: a study as files and jobs."""

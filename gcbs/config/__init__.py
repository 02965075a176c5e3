"""The settings of a study: one validation for config files, the command line and the API."""

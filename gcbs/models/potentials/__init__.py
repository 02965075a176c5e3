"""S alone in an effective potential."""

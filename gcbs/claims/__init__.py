"""The paper's checkable statements, and their tests against this study's tables."""

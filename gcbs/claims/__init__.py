"""The paper's checkable statements, judged by the tables."""

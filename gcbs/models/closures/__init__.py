"""The paper's hierarchy of cumulants, closed at some order."""

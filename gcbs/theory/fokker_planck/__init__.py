"""One-variable models and the infinite system, solved without sampling."""

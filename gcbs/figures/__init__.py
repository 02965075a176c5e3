"""A figure for each kind of entry, and the style, labels and marks that they share."""

"""What escapes and switching share: a mean with the density of the times behind it."""

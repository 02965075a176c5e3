"""The race: gcbs against other ways to compute Q_l."""

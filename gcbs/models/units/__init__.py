"""N globally coupled units that obey stated equations. The paper's are one such set."""

"""Where the units live, and on what scale. Read framing.py first, and then landmarks.py."""

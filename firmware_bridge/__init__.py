"""Hardware and feeds in, detector samples out."""

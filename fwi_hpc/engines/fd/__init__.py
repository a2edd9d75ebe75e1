"""What the finite-difference engines share, whatever equation they step."""

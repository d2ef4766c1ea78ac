"""What is proved, from the finished polynomials alone and with no solver."""

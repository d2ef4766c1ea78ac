"""The Lagrange basis, piecewise polynomials, and how far they stray between samples."""

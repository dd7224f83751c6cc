"""Lattice maximum likelihood, after Bertaux et al., "Speckle Removal Using a Maximum-Likelihood Technique with
Isoline Gray-Level Regularization" (2004).
"""

"""Weighted maximum likelihood with patch-based weights: PPB, NL-means, NL-SAR and NL-InSAR.

After Deledalle et al., "Iterative Weighted Maximum Likelihood Denoising with Probabilistic Patch-Based Weights" and
"A Non-Local Approach for SAR and Interferometric SAR Denoising".
"""

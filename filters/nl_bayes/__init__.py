"""NL-Bayes, after Masse et al., "Denoising Very High Resolution Optical Remote Sensing Images" (2018)."""

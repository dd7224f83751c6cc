"""SAR-Bayes, the recommended filter for one radar image: NL-Bayes adapted to speckle."""

"""What every filter builds on: the contract, geometry, the survey, and the types of shared parameters."""

"""What every filter builds on: the contract, geometry, the survey and the registry."""

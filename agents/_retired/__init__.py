"""Networks that can no longer be trained. Stored runs and saved models need them to act."""

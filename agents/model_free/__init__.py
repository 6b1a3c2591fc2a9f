"""The agent `model-free`, and its network `AgencyNetwork`."""

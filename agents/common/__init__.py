"""What the learners of several agents have in common."""

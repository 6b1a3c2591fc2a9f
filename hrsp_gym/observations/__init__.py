"""What a learner observes: the views of a state, and their sizes."""

"""What only older runs and recipes need: the learners `value`, `team` and `afterstate`, and the
comparison of two arms."""

"""What the learners share: their base classes, an optimizer and a part of their networks."""

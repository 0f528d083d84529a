"""What runs in a loop: the guard, the learner and the detector."""

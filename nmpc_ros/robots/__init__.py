"""What is controlled: each robot's model, problem and tuning, and the papers' case studies."""

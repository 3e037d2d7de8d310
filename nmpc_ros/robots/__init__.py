"""Each robot's model, problem, tuning and sensors."""

"""Linear, nonlinear, sampled and ready-made models, and sensors."""

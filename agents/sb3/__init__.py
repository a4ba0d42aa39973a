"""Our policies and VecEnv for Stable-Baselines3, and the playing of its models. It needs torch."""

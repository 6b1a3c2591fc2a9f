# python -m rl_zoo3.train --algo a2c --env HRSPCompact-v0 --gym-packages hrsp_gym --conf-file a2c.yml
# All else is stable-baselines3's default.
HRSPCompact-v0:
  policy: MlpPolicy
  n_timesteps: 100000

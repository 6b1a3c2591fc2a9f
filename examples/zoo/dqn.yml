# python -m rl_zoo3.train --algo dqn --env HRSPCompact-v0 --gym-packages hrsp_gym --conf-file dqn.yml
# All else is stable-baselines3's default.
HRSPCompact-v0:
  policy: MlpPolicy
  n_timesteps: 100000
  buffer_size: 100000

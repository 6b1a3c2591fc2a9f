# python -m rl_zoo3.train --algo ppo --env HRSP-v0 --gym-packages hrsp_gym --conf-file ppo-cells.yml
# SetNetwork on cells. The zoo makes single environments, which cannot share their patients, so this
# suits one nurse without windows. For other agencies, use ppo-cells in stock_algorithms.py.
HRSP-v0:
  policy: hrsp_gym.agents.AgencyPolicy
  # The zoo gives its evaluation environment the wrapper, but not the env_kwargs.
  env_wrapper: hrsp_gym.wrappers.OccupiedCells
  env_kwargs: { reward: shaped }
  n_timesteps: 1000000
  n_envs: 256
  n_steps: 8
  batch_size: 512
  n_epochs: 1
  learning_rate: lin_0.012
  gamma: 0.95
  gae_lambda: 0.7
  ent_coef: 0.03
  vf_coef: 1.5

# python -m rl_zoo3.train --algo ppo --env HRSP-v0 --gym-packages hrsp_gym --conf-file ppo-plain.yml
# The stock network on the plain x and y, with the settings of ppo-plain in stock_algorithms.py.
HRSP-v0:
  policy: MultiInputPolicy
  policy_kwargs: "dict(activation_fn=nn.ReLU)"
  env_kwargs: { reward: shaped, reward_scale: 0.05 }
  n_timesteps: 16000000
  n_envs: 256
  n_steps: 16
  batch_size: 512
  n_epochs: 1
  learning_rate: lin_0.0015
  gamma: 0.95
  gae_lambda: 0.7
  ent_coef: 0.005
